//! The parameters of an STS request. AWS defines most of them in
//! [AssumeRoleWithWebIdentity](https://docs.aws.amazon.com/STS/latest/APIReference/API_AssumeRoleWithWebIdentity.html).

use jiff::SignedDuration;
use secrecy::SecretString;

use super::reply::StsError;
use crate::access::SessionRequest;
use crate::credentials::Narrowing;
use crate::message::query::{Params, param, parse_query, separators_in};
use crate::resources::POLICY_ARN_PREFIX;
use crate::text::quote;

/// The limit leaves room for AssumeRole's 50 tags, which take three parameters each.
const MAX_PARAMETERS: usize = 200;
const MAX_POLICY_ARNS: usize = 10;

/// The parameters, which may come in the query, the body or both. The type has no `Debug`, since they hold tokens.
pub struct Form {
    all: Params,
    in_query: usize,
}

pub struct Exchange {
    pub role_arn: Option<String>,
    pub token: SecretString,
    pub access_token: Option<SecretString>,
    pub session: SessionRequest,
}

fn invalid(message: impl Into<String>) -> StsError {
    StsError::new(400, "ValidationError", message)
}

impl Form {
    pub fn parse(query: &str, body: &[u8]) -> Result<Self, StsError> {
        let unreadable = || invalid("the parameters are not URL-encoded UTF-8");
        let body = str::from_utf8(body).map_err(|_| unreadable())?;
        if separators_in(query) + separators_in(body) >= MAX_PARAMETERS {
            return Err(invalid(format!("the request passes the limit of {MAX_PARAMETERS} parameters")));
        }
        let mut all = parse_query(query).ok_or_else(unreadable)?;
        let in_query = all.len();
        all.extend(parse_query(body).ok_or_else(unreadable)?);
        match all.iter().find(|(name, value)| param(&all, name) != Some(value)) {
            Some((name, _)) => Err(invalid(format!("the parameter {} has two different values", quote(name)))),
            None => Ok(Self { all, in_query }),
        }
    }

    pub fn query(&self) -> &[(String, String)] {
        self.all.get(..self.in_query).unwrap_or_default()
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        param(&self.all, name).filter(|value| !value.is_empty())
    }

    pub fn exchange(&self, client_grants: bool) -> Result<Exchange, StsError> {
        let token_name = if client_grants { "Token" } else { "WebIdentityToken" };
        let token = self.get(token_name).ok_or_else(|| invalid(format!("{token_name} is required")))?;
        Ok(Exchange {
            role_arn: self.role_arn().map(String::from),
            token: token.into(),
            access_token: self.get("WebIdentityAccessToken").map(Into::into),
            session: self.session()?,
        })
    }

    pub fn role_arn(&self) -> Option<&str> {
        self.get("RoleArn").map(str::trim)
    }

    pub fn session(&self) -> Result<SessionRequest, StsError> {
        let name = self.get("RoleSessionName");
        let is_plain = |name: &&str| {
            (2..=64).contains(&name.len()) && name.chars().all(|c| c.is_ascii_alphanumeric() || "_+=,.@-".contains(c))
        };
        if let Some(name) = name.filter(|name| !is_plain(name)) {
            return Err(invalid(format!("RoleSessionName {} must be 2 to 64 characters of [\\w+=,.@-]", quote(name))));
        }
        let duration = self.get("DurationSeconds").map(|text| {
            text.parse().map_err(|_| invalid(format!("DurationSeconds {} is not a whole number", quote(text))))
        });
        // An empty Policy is kept, and fails to parse: dropping it would hand out the whole role.
        let narrowing =
            Narrowing { document: param(&self.all, "Policy").map(String::from), names: self.policy_names()? };
        Ok(SessionRequest {
            name: name.map(String::from),
            duration: duration.transpose()?.map(SignedDuration::from_secs),
            narrowing,
            max_token_bytes: None,
        })
    }

    fn policy_names(&self) -> Result<Vec<String>, StsError> {
        // SDKs send an empty list as a bare `PolicyArns=`.
        let arns = self
            .all
            .iter()
            .filter(|(name, value)| name.starts_with("PolicyArns") && !(name == "PolicyArns" && value.is_empty()));
        let names = arns.map(|(_, arn)| {
            let name = arn.strip_prefix(POLICY_ARN_PREFIX).map(String::from);
            name.ok_or_else(|| {
                invalid(format!("the policy ARN {} must look like {POLICY_ARN_PREFIX}<name>", quote(arn)))
            })
        });
        let names: Vec<String> = names.collect::<Result<_, _>>()?;
        if names.len() > MAX_POLICY_ARNS {
            return Err(invalid(format!("PolicyArns passes the limit of {MAX_POLICY_ARNS}")));
        }
        Ok(names)
    }
}
