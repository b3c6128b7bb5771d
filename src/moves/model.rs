//! An exhaustive check of the protocol: one key, two replicas, and the product's own rules from `protocol.rs`.
//!
//! The model stands in for the stores, the API server and the clock. It assumes what the manual does: a request that
//! was sent lands or is dropped before its settle time ends, and a Lease that vanishes was a member's.

use stateright::{Checker, HasDiscoveries, Model, Property};

use super::protocol::{Epoch, Mode, Outcome, Protocol, Step, Way, can_acknowledge, is_closed};

const FRESH: &str = "no replica can read a value older than one that was acknowledged";
const FINISHES: &str = "the move can finish, with a write to the target after it";

/// Each of these takes one safeguard away.
#[derive(Clone, Copy, PartialEq)]
enum Without {
    Nothing,
    Journal,
    FirstBarrier,
    Acknowledgements,
    BarrierWhileHolding,
    LastBarrier,
    LeavingTheOpenEpoch,
    Holding,
    WaitingForUnansweredPuts,
    WaitingForAPredecessor,
    CopiersTicket,
    ConditionalPublishing,
    WaitingForAVanishedLease,
    RefusingWhenCutOff,
    CheckingAfterAWrite,
}

/// Each write has a higher one than those that the store applied before it. A delete is a value like any other.
type Value = u8;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Lease {
    Held,
    /// It is gone, and its replica has yet to find that out.
    Vanished,
    Expired,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Write {
    Admitted(Epoch),
    Sent { epoch: Epoch, is_target: bool },
    Applied(Epoch, Value),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Put {
    epoch: Epoch,
    value: Value,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Copying {
    Idle,
    /// The source's value was read, for these entries of the journal.
    Read(Value, u16),
    Sent(Put, u16),
    Landed(u16),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Leader {
    protocol: Protocol,
    epoch: Epoch,
    copying: Copying,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Replica {
    gate: Option<(Mode, Epoch)>,
    acknowledged: Epoch,
    lease: Lease,
    write: Option<Write>,
    /// Two replicas may both believe that they lead.
    leader: Option<Leader>,
    /// This PUT got no answer, and may still land. It comes with whether an earlier process sent it.
    unanswered: Option<(Put, bool)>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct World {
    record: (Mode, Epoch),
    has_copied_all: bool,
    source: Value,
    target: Value,
    /// It has one bit for each epoch that has an entry.
    journal: u16,
    latest: Value,
    acknowledged: Value,
    has_written_to_target: bool,
    writes_left: u8,
    faults_left: u8,
    replicas: [Replica; 2],
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Action {
    ReadRecord,
    Acknowledge,
    BeginWrite,
    GoOnWriting,
    GoOnLeading,
    LandLate,
    DropLate,
    Expire,
    // The rest are faults.
    TakeOver,
    GiveUpSwitch,
    LoseAnswer,
    CrashAndRestart,
    CutOff,
}

const FAULTS: [Action; 5] =
    [Action::TakeOver, Action::GiveUpSwitch, Action::LoseAnswer, Action::CrashAndRestart, Action::CutOff];
const STEPS: [Action; 8] = [
    Action::ReadRecord,
    Action::Acknowledge,
    Action::BeginWrite,
    Action::GoOnWriting,
    Action::GoOnLeading,
    Action::LandLate,
    Action::DropLate,
    Action::Expire,
];

struct Move {
    without: Without,
    writes: u8,
    faults: u8,
}

impl World {
    fn resumed(&self) -> Option<Leader> {
        let protocol = Protocol::resume(self.record.0, self.has_copied_all);
        Some(Leader { protocol, epoch: self.record.1, copying: Copying::Idle })
    }
}

impl Replica {
    fn put_under_way(&self) -> Option<Put> {
        self.leader.and_then(|leader| if let Copying::Sent(put, _) = leader.copying { Some(put) } else { None })
    }

    fn is_in_step(&self) -> bool {
        self.lease != Lease::Expired
    }
}

impl Move {
    fn lacks(&self, safeguard: Without) -> bool {
        self.without == safeguard
    }

    fn serves(&self, replica: &Replica) -> bool {
        replica.is_in_step() || self.lacks(Without::RefusingWhenCutOff)
    }

    fn acknowledge(&self, replica: &mut Replica) -> Option<()> {
        let (_, epoch) = replica.gate.filter(|_| replica.lease == Lease::Held)?;
        let write =
            replica.write.map(|(Write::Admitted(epoch) | Write::Sent { epoch, .. } | Write::Applied(epoch, _))| epoch);
        let copier = replica.put_under_way().filter(|_| !self.lacks(Without::CopiersTicket)).map(|put| put.epoch);
        let unanswered = replica.unanswered.and_then(|(put, is_inherited)| {
            let safeguard =
                if is_inherited { Without::WaitingForAPredecessor } else { Without::WaitingForUnansweredPuts };
            (!self.lacks(safeguard)).then_some(put.epoch)
        });
        can_acknowledge(epoch, [write, copier, unanswered].into_iter().flatten()).then(|| replica.acknowledged = epoch)
    }

    fn begin_write(&self, world: &mut World, replica: &mut Replica) -> Option<()> {
        world.writes_left =
            world.writes_left.checked_sub(1).filter(|_| replica.write.is_none() && self.serves(replica))?;
        replica.write = Some(match replica.gate.map(|(mode, epoch)| (mode.way_of_changes(), epoch)) {
            None => Write::Sent { epoch: 0, is_target: false },
            Some((Way::Journaled, epoch)) => Write::Admitted(epoch),
            Some((Way::Held, epoch)) if self.lacks(Without::Holding) => Write::Admitted(epoch),
            Some((Way::Held, _)) => return None,
            Some((Way::ToTarget, _)) => Write::Sent { epoch: 0, is_target: true },
        });
        Some(())
    }

    fn go_on_writing(&self, world: &mut World, replica: &mut Replica) -> Option<()> {
        replica.write = match replica.write? {
            Write::Admitted(epoch) => {
                world.journal |= u16::from(!self.lacks(Without::Journal)) << epoch;
                Some(Write::Sent { epoch, is_target: false })
            }
            Write::Sent { epoch, is_target } => {
                world.latest += 1;
                *if is_target { &mut world.target } else { &mut world.source } = world.latest;
                world.has_written_to_target |= is_target;
                Some(Write::Applied(epoch, world.latest))
            }
            Write::Applied(_, value) => {
                if replica.is_in_step() || self.lacks(Without::CheckingAfterAWrite) {
                    world.acknowledged = world.acknowledged.max(value);
                }
                None
            }
        };
        Some(())
    }

    fn barrier_passes(&self, world: &World, leader: &Leader) -> bool {
        let dropped = match leader.protocol.mode {
            Mode::Journaling if !leader.protocol.has_copied_all => Without::FirstBarrier,
            Mode::Holding => Without::BarrierWhileHolding,
            Mode::Switched => Without::LastBarrier,
            Mode::Journaling | Mode::Done => Without::Acknowledgements,
        };
        let has_passed = |replica: &Replica| match replica.lease {
            Lease::Held => replica.acknowledged == leader.epoch,
            Lease::Vanished => self.lacks(Without::WaitingForAVanishedLease),
            Lease::Expired => replica.unanswered.is_none() && replica.put_under_way().is_none(),
        };
        let is_first = |replica: &Replica| replica.gate.is_some_and(|(_, epoch)| epoch == leader.epoch);
        let is_dropped = self.lacks(dropped) || self.lacks(Without::Acknowledgements);
        world.replicas.iter().all(has_passed) || (is_dropped && world.replicas.iter().any(is_first))
    }

    /// Gives whether the step is over.
    fn go_on_copying(&self, world: &mut World, replica: &Replica, leader: &mut Leader) -> Option<bool> {
        let is_read = |epoch: &Epoch| is_closed(*epoch, leader.epoch) || self.lacks(Without::LeavingTheOpenEpoch);
        let entries = (0..16).filter(is_read).fold(0, |bits, epoch| bits | 1 << epoch) & world.journal;
        leader.copying = match leader.copying {
            Copying::Idle if leader.protocol.step == Step::CopyAll => Copying::Read(world.source, 0),
            Copying::Idle if entries == 0 => return Some(true),
            Copying::Idle => Copying::Read(world.source, entries),
            Copying::Read(value, entries) => {
                let is_at_epoch = replica.is_in_step() && replica.gate.is_some_and(|(_, epoch)| epoch == leader.epoch);
                (is_at_epoch || self.lacks(Without::CopiersTicket))
                    .then_some(Copying::Sent(Put { epoch: leader.epoch, value }, entries))?
            }
            Copying::Sent(put, entries) => {
                world.target = put.value;
                Copying::Landed(entries)
            }
            Copying::Landed(entries) => {
                world.journal &= !entries;
                Copying::Idle
            }
        };
        Some(leader.copying == Copying::Idle)
    }

    fn go_on_leading(&self, world: &mut World, replica: &mut Replica) -> Option<()> {
        let mut leader = replica.leader?;
        let is_over = match leader.protocol.step {
            Step::Publish(_) if world.record.1 != leader.epoch && !self.lacks(Without::ConditionalPublishing) => {
                replica.leader = None;
                return Some(());
            }
            Step::Publish(mode) => {
                leader.epoch = world.record.1 + 1;
                (world.record, world.has_copied_all) = ((mode, leader.epoch), leader.protocol.has_copied_all);
                true
            }
            Step::Barrier => self.barrier_passes(world, &leader).then_some(true)?,
            Step::CopyAll | Step::Drain => self.go_on_copying(world, replica, &mut leader)?,
            Step::Prepare | Step::Confirm | Step::Mark => true,
            Step::Finished => return None,
        };
        if is_over {
            leader.protocol = leader.protocol.after(Outcome::Succeeded);
        }
        replica.leader = Some(leader);
        Some(())
    }

    fn act(&self, world: &mut World, replica: &mut Replica, action: Action) -> Option<()> {
        match action {
            Action::ReadRecord => {
                replica.gate = Some(world.record).filter(|_| replica.lease == Lease::Held).or(replica.gate)
            }
            Action::Acknowledge => self.acknowledge(replica)?,
            Action::BeginWrite => self.begin_write(world, replica)?,
            Action::GoOnWriting => self.go_on_writing(world, replica)?,
            Action::GoOnLeading => self.go_on_leading(world, replica)?,
            Action::LandLate => world.target = replica.unanswered.take()?.0.value,
            Action::DropLate => drop(replica.unanswered.take()?),
            Action::Expire => replica.lease = (replica.lease == Lease::Vanished).then_some(Lease::Expired)?,
            Action::TakeOver => replica.leader = Some(world.resumed().filter(|_| replica.leader.is_none())?),
            Action::GiveUpSwitch => {
                let is_undecided = |leader: &&mut Leader| matches!(leader.protocol.step, Step::Prepare | Step::Confirm);
                let leader = replica.leader.as_mut().filter(is_undecided)?;
                leader.protocol = leader.protocol.after(Outcome::NotYet);
            }
            // The store's answer to a PUT is lost, or the API server's to a publication.
            Action::LoseAnswer => {
                match (replica.put_under_way(), replica.leader?.protocol.step) {
                    (Some(put), _) => {
                        replica.unanswered =
                            Some((put, false)).filter(|_| replica.unanswered.is_none()).or(replica.unanswered)
                    }
                    (None, Step::Publish(_)) => self.go_on_leading(world, replica)?,
                    (None, _) => return None,
                }
                replica.leader = replica.leader.and(world.resumed());
            }
            Action::CrashAndRestart => {
                let late = replica.put_under_way().or(replica.unanswered.map(|(put, _)| put));
                (replica.lease == Lease::Held).then_some(())?;
                (replica.gate, replica.write, replica.unanswered) =
                    (Some(world.record), None, late.map(|put| (put, true)));
                replica.leader = replica.leader.and(world.resumed());
            }
            Action::CutOff => {
                replica.lease = (replica.lease == Lease::Held && replica.gate.is_some()).then_some(Lease::Vanished)?
            }
        }
        Some(())
    }
}

impl Model for Move {
    type State = World;
    type Action = (usize, Action);

    fn init_states(&self) -> Vec<World> {
        let replica =
            Replica { gate: None, acknowledged: 0, lease: Lease::Held, write: None, leader: None, unanswered: None };
        let mut world = World {
            record: (Mode::Journaling, 1),
            has_copied_all: false,
            source: 1,
            target: 0,
            journal: 0,
            latest: 1,
            acknowledged: 1,
            has_written_to_target: false,
            writes_left: self.writes,
            faults_left: self.faults,
            replicas: [replica; 2],
        };
        world.replicas[0].leader = world.resumed();
        vec![world]
    }

    fn actions(&self, world: &World, actions: &mut Vec<Self::Action>) {
        let faults = FAULTS.iter().filter(|_| world.faults_left > 0);
        actions.extend(STEPS.iter().chain(faults).flat_map(|action| [(0, *action), (1, *action)]));
    }

    fn next_state(&self, before: &World, (index, action): Self::Action) -> Option<World> {
        let (mut world, mut replica) = (before.clone(), before.replicas[index]);
        self.act(&mut world, &mut replica, action)?;
        world.replicas[index] = replica;
        (world != *before)
            .then(|| World { faults_left: world.faults_left - u8::from(FAULTS.contains(&action)), ..world })
    }

    fn properties(&self) -> Vec<Property<Self>> {
        let is_fresh = |model: &Self, world: &World| {
            world.replicas.iter().filter(|replica| model.serves(replica)).all(|replica| {
                let has_switched = replica.gate.is_some_and(|(mode, _)| mode.has_switched());
                (if has_switched { world.target } else { world.source }) >= world.acknowledged
            })
        };
        vec![
            Property::always(FRESH, is_fresh),
            Property::sometimes(FINISHES, |_, world: &World| world.has_written_to_target),
        ]
    }
}

#[test]
fn no_history_loses_a_write_or_reads_a_stale_value() {
    for (writes, faults) in [(2, 1), (1, 2)] {
        let checker = Move { without: Without::Nothing, writes, faults }.checker().threads(2).spawn_dfs().join();
        checker.assert_properties();
        println!("{writes} writes, {faults} faults: {} states", checker.unique_state_count());
    }
}

macro_rules! safeguards {
    ($($test:ident: $without:ident, $writes:literal, $faults:literal;)*) => {$(
        #[test]
        fn $test() {
            let checker = Move { without: Without::$without, writes: $writes, faults: $faults }.checker();
            checker.finish_when(HasDiscoveries::AnyFailures).spawn_dfs().join().assert_any_discovery(FRESH);
        }
    )*};
}

// Each row gives the writes and the faults that it takes.
safeguards! {
    it_fails_without_the_journal: Journal, 1, 0;
    it_fails_without_the_first_barrier: FirstBarrier, 1, 0;
    it_fails_if_the_leader_goes_on_without_an_acknowledgement: Acknowledgements, 1, 0;
    it_fails_without_the_barrier_while_writes_are_held: BarrierWhileHolding, 1, 0;
    it_fails_without_the_last_barrier: LastBarrier, 1, 0;
    it_fails_if_the_open_epoch_is_drained: LeavingTheOpenEpoch, 1, 0;
    it_fails_if_writes_are_not_held: Holding, 1, 0;
    it_fails_if_an_unanswered_put_is_not_waited_for: WaitingForUnansweredPuts, 1, 1;
    it_fails_if_a_dead_copiers_put_is_not_waited_for: WaitingForAPredecessor, 1, 1;
    it_fails_if_a_deposed_copier_needs_no_ticket: CopiersTicket, 1, 1;
    it_fails_if_a_deposed_leader_can_publish: ConditionalPublishing, 1, 1;
    it_fails_if_a_vanished_lease_is_not_waited_for: WaitingForAVanishedLease, 1, 1;
    it_fails_if_a_replica_serves_while_it_is_cut_off: RefusingWhenCutOff, 1, 1;
    it_fails_if_a_write_is_acknowledged_after_the_lease_has_expired: CheckingAfterAWrite, 1, 1;
}
