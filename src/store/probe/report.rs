//! What the probe found, and whether the guards in force cover it.

use std::fmt::{self, Display};

use serde::Serialize;

use crate::quirks::Quirk;
use crate::text::yaml;

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Report {
    /// The probe was told that the store is of this kind.
    pub kind: &'static str,
    /// The store's answers look like those of this kind.
    pub recognized: Option<&'static str>,
    pub rights: Vec<Right>,
    #[serde(rename = "habits")]
    pub quirks: Vec<Tried>,
    /// The problems are what is wrong beside the quirks.
    pub problems: Vec<String>,
    /// `serve` should get these flags.
    pub flags: Vec<String>,
    /// This Store says the same as the flags.
    pub store: serde_json::Value,
    pub covered: bool,
    /// These scratch buckets could not be removed.
    pub left_behind: Vec<String>,
}

#[derive(Serialize)]
pub struct Right {
    pub to: &'static str,
    pub granted: bool,
}

#[derive(Serialize)]
pub struct Tried {
    #[serde(rename = "habit")]
    pub quirk: Quirk,
    pub description: &'static str,
    pub state: State,
    pub detail: Option<String>,
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum State {
    Absent,
    Guarded,
    Unguarded,
    NotTried,
}

impl Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.recognized {
            Some(kind) => writeln!(out, "The store looks like {kind}.")?,
            None => writeln!(out, "The store does not say what it is.")?,
        }
        for (granted, verb) in [(true, "can"), (false, "cannot")] {
            let rights: Vec<&str> =
                self.rights.iter().filter(|right| right.granted == granted).map(|right| right.to).collect();
            if !rights.is_empty() {
                writeln!(out, "With this key it {verb}: {}.", rights.join(", "))?;
            }
        }
        writeln!(out, "\nUnder --store-kind {}:", self.kind)?;
        for (state, label) in
            [(State::Unguarded, "UNGUARDED"), (State::Guarded, "guarded"), (State::NotTried, "not tried")]
        {
            for tried in self.quirks.iter().filter(|tried| tried.state == state) {
                let detail = tried.detail.as_ref().map(|detail| format!(": {detail}")).unwrap_or_default();
                let whether = if state == State::NotTried { "whether " } else { "" };
                writeln!(out, "  {label:<9}  {whether}it {}{detail}", tried.description.replace('`', ""))?;
            }
        }
        self.problems.iter().try_for_each(|problem| writeln!(out, "  UNGUARDED  {problem}"))?;
        let absent = self.quirks.iter().filter(|tried| tried.state == State::Absent).count();
        writeln!(out, "It has none of the {absent} other known habits.\n")?;
        self.left_behind.iter().try_for_each(|bucket| writeln!(out, "Please remove the scratch bucket {bucket}."))?;
        writeln!(
            out,
            "As a Store, with its key in the Secret that this names:\n\n{}",
            yaml::write(&self.store).map_err(|_| fmt::Error)?
        )?;
        let verdict = if self.covered { "cover all" } else { "do NOT cover all" };
        write!(out, "The enabled guards {verdict} that was found. Flags for this store: {}", self.flags.join(" "))
    }
}
