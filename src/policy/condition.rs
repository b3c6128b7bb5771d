//! The condition operators of IAM's policy language.
//!
//! They follow [IAM's reference].
//!
//! [IAM's reference]:
//!   https://docs.aws.amazon.com/IAM/latest/UserGuide/reference_policies_elements_condition_operators.html

use std::cmp::Ordering::{self, Equal, Greater, Less};
use std::net::IpAddr;

use base64::prelude::*;
use ipnet::IpNet;
use jiff::{Timestamp, civil, tz::TimeZone};

use super::pattern::{Pattern, Syntax, fold};
use super::resource::Resource;
use super::{Key, RequestContext};
use crate::text::time::timestamp;
use crate::text::{closest, quote};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Kind {
    Exact,
    IgnoreCase,
    Like,
    Numeric(&'static [Ordering]),
    Date(&'static [Ordering]),
    Bool,
    Binary,
    Ip,
    Arn,
    Null,
}

/// Each row has an operator's name, its comparison and whether it is negated.
pub(super) const OPERATORS: [(&str, Kind, bool); 27] = [
    ("StringEquals", Kind::Exact, false),
    ("StringNotEquals", Kind::Exact, true),
    ("StringEqualsIgnoreCase", Kind::IgnoreCase, false),
    ("StringNotEqualsIgnoreCase", Kind::IgnoreCase, true),
    ("StringLike", Kind::Like, false),
    ("StringNotLike", Kind::Like, true),
    ("NumericEquals", Kind::Numeric(&[Equal]), false),
    ("NumericNotEquals", Kind::Numeric(&[Equal]), true),
    ("NumericLessThan", Kind::Numeric(&[Less]), false),
    ("NumericLessThanEquals", Kind::Numeric(&[Less, Equal]), false),
    ("NumericGreaterThan", Kind::Numeric(&[Greater]), false),
    ("NumericGreaterThanEquals", Kind::Numeric(&[Greater, Equal]), false),
    ("DateEquals", Kind::Date(&[Equal]), false),
    ("DateNotEquals", Kind::Date(&[Equal]), true),
    ("DateLessThan", Kind::Date(&[Less]), false),
    ("DateLessThanEquals", Kind::Date(&[Less, Equal]), false),
    ("DateGreaterThan", Kind::Date(&[Greater]), false),
    ("DateGreaterThanEquals", Kind::Date(&[Greater, Equal]), false),
    ("Bool", Kind::Bool, false),
    ("BinaryEquals", Kind::Binary, false),
    ("IpAddress", Kind::Ip, false),
    ("NotIpAddress", Kind::Ip, true),
    ("ArnEquals", Kind::Arn, false),
    ("ArnLike", Kind::Arn, false),
    ("ArnNotEquals", Kind::Arn, true),
    ("ArnNotLike", Kind::Arn, true),
    ("Null", Kind::Null, false),
];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Qualifier {
    ForAnyValue,
    ForAllValues,
}

#[derive(Clone, Copy, Debug)]
pub struct Operator {
    name: &'static str,
    pub kind: Kind,
    pub negated: bool,
    pub qualifier: Option<Qualifier>,
    pub if_exists: bool,
}

impl Operator {
    /// Parses an operator's name. The error is the operator that was probably meant.
    pub fn parse(written: &str) -> Result<Self, Option<String>> {
        let (prefix, rest) = written.split_once(':').map_or((None, written), |(prefix, rest)| (Some(prefix), rest));
        let qualifier = match prefix {
            None => None,
            Some("ForAnyValue") => Some(Qualifier::ForAnyValue),
            Some("ForAllValues") => Some(Qualifier::ForAllValues),
            Some(other) => {
                return Err(closest(other, ["ForAnyValue", "ForAllValues"]).map(|fix| format!("{fix}:{rest}")));
            }
        };
        let (base, if_exists) = rest.strip_suffix("IfExists").map_or((rest, false), |base| (base, true));
        match OPERATORS.into_iter().find(|(name, ..)| *name == base) {
            Some((name, Kind::Null, _)) if if_exists => Err(Some(name.into())),
            Some((name, kind, negated)) => Ok(Self { name, kind, negated, qualifier, if_exists }),
            None => {
                let all: Vec<String> =
                    OPERATORS.iter().flat_map(|(name, ..)| [(*name).into(), format!("{name}IfExists")]).collect();
                Err(closest(rest, all.iter().map(String::as_str)).map(|fix| written.replacen(rest, fix, 1)))
            }
        }
    }
}

impl std::fmt::Display for Operator {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        if let Some(qualifier) = self.qualifier {
            write!(f, "{qualifier:?}:")?;
        }
        write!(f, "{}{}", self.name, if self.if_exists { "IfExists" } else { "" })
    }
}

/// One of the values that a condition lists.
#[derive(Debug)]
pub enum Operand {
    Text(Pattern),
    Number(Number),
    Date(Timestamp),
    Bytes(Vec<u8>),
    Network(IpNet),
    Arn(Resource),
    Absent(bool),
}

impl Operand {
    pub fn parse(kind: Kind, text: &str, variables: bool) -> Result<Self, String> {
        let not = |what: &str| format!("{} is not {what}", quote(text));
        let pattern = |wildcards, fold_case| Pattern::parse(text, Syntax { wildcards, variables, fold_case });
        let truth = fold(text).parse::<bool>().map_err(|_| not("true or false"));
        match kind {
            Kind::Exact => pattern(false, false).map(Self::Text),
            Kind::IgnoreCase => pattern(false, true).map(Self::Text),
            Kind::Like => pattern(true, false).map(Self::Text),
            Kind::Bool if variables && text.contains("${") => pattern(false, true).map(Self::Text),
            Kind::Bool => truth.and_then(|_| pattern(false, true)).map(Self::Text),
            Kind::Null => truth.map(Self::Absent),
            Kind::Numeric(_) => Number::parse(text).map(Self::Number).ok_or_else(|| not("a number")),
            Kind::Date(_) => date(text).map(Self::Date).ok_or_else(|| not("an ISO 8601 date or epoch seconds")),
            Kind::Binary => BASE64_STANDARD.decode(text).map(Self::Bytes).map_err(|_| not("base64")),
            Kind::Ip => network(text).map(Self::Network).ok_or_else(|| not("an IP address or CIDR range")),
            Kind::Arn => Resource::parse(text, variables).map(Self::Arn),
        }
    }

    pub fn matches(&self, kind: Kind, given: &str, context: &dyn RequestContext) -> bool {
        match (self, kind) {
            (Self::Text(pattern), Kind::IgnoreCase) => pattern.matches(&fold(given), context),
            (Self::Text(pattern), Kind::Bool) => {
                let given = fold(given);
                given.parse::<bool>().is_ok() && pattern.matches(&given, context)
            }
            (Self::Text(pattern), _) => pattern.matches(given, context),
            (Self::Number(wanted), Kind::Numeric(orders)) => Number::parse(given)
                .and_then(|given| given.compare(*wanted))
                .is_some_and(|order| orders.contains(&order)),
            (Self::Date(wanted), Kind::Date(orders)) => {
                date(given).is_some_and(|given| orders.contains(&given.cmp(wanted)))
            }
            (Self::Bytes(wanted), _) => BASE64_STANDARD.decode(given).is_ok_and(|given| given == *wanted),
            (Self::Network(range), _) => {
                given.parse::<IpAddr>().is_ok_and(|given| range.contains(&given.to_canonical()))
            }
            (Self::Arn(pattern), _) => pattern.matches(given, context),
            _ => false,
        }
    }
}

/// A number in a condition. Integers stay exact, since two large account numbers could compare equal as floats.
#[derive(Clone, Copy, Debug)]
pub struct Number {
    pub exact: Option<i128>,
    pub float: f64,
}

impl Number {
    fn parse(text: &str) -> Option<Self> {
        Some(Self { exact: text.parse().ok(), float: text.parse().ok().filter(|float: &f64| float.is_finite())? })
    }

    fn compare(self, other: Self) -> Option<Ordering> {
        self.exact.zip(other.exact).map_or(self.float.partial_cmp(&other.float), |(a, b)| Some(a.cmp(&b)))
    }
}

/// Parses epoch seconds, or a W3C profile of ISO 8601. A time with no zone is UTC.
fn date(text: &str) -> Option<Timestamp> {
    let in_utc = |text: &str| TimeZone::UTC.to_timestamp(text.parse::<civil::DateTime>().ok()?).ok();
    match text.parse::<i64>() {
        Ok(1970..=9999) => in_utc(&format!("{text}-01-01")),
        Ok(seconds) => Timestamp::from_second(seconds).ok(),
        Err(_) => text.parse().ok().or_else(|| in_utc(text)).or_else(|| in_utc(&format!("{text}-01"))),
    }
}

fn network(text: &str) -> Option<IpNet> {
    text.parse().ok().or_else(|| text.parse::<IpAddr>().ok().map(|address| address.to_canonical().into()))
}

#[derive(Debug)]
pub struct Condition {
    pub operator: Operator,
    pub key: Key,
    pub operands: Box<[Operand]>,
    pub written: Box<[String]>,
}

impl Condition {
    pub fn holds(&self, context: &dyn RequestContext) -> bool {
        let Operator { kind, negated, qualifier, if_exists, .. } = self.operator;
        let given = context.get(&self.key);
        if kind == Kind::Null {
            return self
                .operands
                .iter()
                .any(|wanted| matches!(wanted, Operand::Absent(absent) if *absent == given.is_empty()));
        }
        if given.is_empty() && if_exists {
            return true;
        }
        let listed = |value: &str| self.operands.iter().any(|operand| operand.matches(kind, value, context));
        match qualifier {
            None => given.iter().any(|value| listed(value)) != negated,
            Some(Qualifier::ForAnyValue) => given.iter().any(|value| listed(value) != negated),
            // AWS counts a lone empty string as the empty set here.
            Some(Qualifier::ForAllValues) => given[..] == [""] || given.iter().all(|value| listed(value) != negated),
        }
    }

    /// Gives values of the condition's key that are on, or just beside, those that it lists.
    pub fn samples(&self, context: &dyn RequestContext) -> Vec<String> {
        let around = |(operand, written): (&Operand, &String)| match operand {
            Operand::Text(pattern) => pattern.samples(context),
            Operand::Number(number) => [-1.0, 0.0, 1.0].map(|step| (number.float + step).to_string()).into(),
            Operand::Date(time) => [-1, 0, 1].map(|step| timestamp(time.as_second() + step).to_string()).into(),
            Operand::Arn(_) => Pattern::parse(written, Syntax { wildcards: true, variables: true, fold_case: false })
                .unwrap_or_default()
                .samples(context),
            Operand::Network(network) => vec![network.addr().to_string()],
            Operand::Bytes(_) | Operand::Absent(_) => vec![written.clone()],
        };
        self.operands.iter().zip(&self.written).flat_map(around).collect()
    }

    pub fn patterns(&self) -> impl Iterator<Item = &Pattern> {
        self.operands.iter().flat_map(|operand| match operand {
            Operand::Text(pattern) => std::slice::from_ref(pattern),
            Operand::Arn(arn) => arn.patterns(),
            _ => &[],
        })
    }

    pub fn variables(&self) -> impl Iterator<Item = &Key> {
        self.patterns().flat_map(Pattern::variables)
    }

    pub fn keys(&self) -> impl Iterator<Item = &Key> {
        std::iter::once(&self.key).chain(self.variables())
    }
}
