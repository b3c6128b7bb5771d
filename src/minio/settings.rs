//! MinIO's `identity_openid` settings, from environment files and from `mc admin config export`.

use std::collections::BTreeMap;

const VARIABLE: &str = "MINIO_IDENTITY_OPENID_";
const SUBSYSTEM: &str = "identity_openid";
const REGION_VARIABLES: [&str; 3] = ["MINIO_SITE_REGION", "MINIO_REGION_NAME", "MINIO_REGION"];

/// A configuration's name follows the key, so of two keys that start alike the longer comes first.
const KEYS: [&str; 18] = [
    "config_url",
    "client_id",
    "client_secret",
    "claim_name",
    "claim_prefix",
    "claim_userinfo",
    "role_policy",
    "display_name",
    "scopes",
    "enable",
    "redirect_uri_dynamic",
    "redirect_uri",
    "comment",
    "vendor",
    "keycloak_realm",
    "keycloak_admin_url",
    "user_readable_claim",
    "user_id_claim",
];

/// The unnamed configuration.
pub const DEFAULT: &str = "_";

/// It has no `Debug`, since it holds the client secret.
#[derive(Default)]
pub struct Configuration {
    environment: BTreeMap<String, String>,
    stored: BTreeMap<String, String>,
}

impl Configuration {
    /// The environment wins over what is stored.
    pub fn get(&self, key: &str) -> Option<&str> {
        [&self.environment, &self.stored]
            .into_iter()
            .filter_map(|values| values.get(key))
            .map(String::as_str)
            .find(|value| !value.is_empty())
    }

    pub fn switch(&self, key: &str) -> Option<bool> {
        self.get(key).map(|value| ["on", "true", "1", "t", "enabled", "yes"].contains(&value.to_lowercase().as_str()))
    }

    pub fn list(&self, key: &str) -> Vec<&str> {
        self.get(key).unwrap_or_default().split(',').map(str::trim).filter(|item| !item.is_empty()).collect()
    }
}

#[derive(Default)]
pub struct Settings {
    pub configurations: BTreeMap<String, Configuration>,
    pub region: String,
    /// Variables whose key is not known.
    pub unknown: Vec<String>,
}

impl Settings {
    /// Returns whether the text held any setting.
    pub fn read(&mut self, text: &str) -> Result<bool, String> {
        let uncommented = |line: &'_ str| line.trim().trim_start_matches('#').trim_start().to_owned();
        // An export prints variables that are in force as comments. Anywhere else, a comment is a comment.
        let is_export = text.lines().any(|line| {
            let words = shlex::split(&uncommented(line)).unwrap_or_default();
            let has = |key: &str| words.iter().any(|word| word.starts_with(key));
            // MinIO prints every key, set or not, and no person would.
            let is_whole = has("config_url=") && has("claim_userinfo=") && has("role_policy=");
            words.first().is_some_and(|word| word.starts_with(SUBSYSTEM))
                && (is_whole || !line.trim_start().starts_with('#'))
        });
        let mut found = false;
        for (index, line) in text.lines().enumerate() {
            let (is_comment, line) = (line.trim_start().starts_with('#'), uncommented(line));
            let at_line = |cause: &str| format!("line {}: {cause}", index + 1);
            if is_comment && !is_export {
                continue;
            }
            if let Some((name, value)) = variable(&line, is_export).map_err(at_line)? {
                found |= self.set_variable(name, value);
            } else if line.starts_with(SUBSYSTEM)
                || line.starts_with("site ")
                || line.starts_with("region ")
                || line.contains(" config set ")
            {
                found |=
                    self.set_stored(&shlex::split(&line).ok_or_else(|| at_line("a quote is not closed"))?, is_comment);
            } else if line.contains(VARIABLE) {
                return Err(at_line("expected NAME=value"));
            }
        }
        Ok(found)
    }

    fn set_variable(&mut self, name: &str, value: String) -> bool {
        let Some(rest) = name.strip_prefix(VARIABLE) else {
            let is_region = REGION_VARIABLES.contains(&name) && !value.is_empty();
            if is_region {
                self.region = value;
            }
            return is_region;
        };
        let target = |key: &'static str| match rest.strip_prefix(&key.to_uppercase())? {
            "" => Some((key, DEFAULT)),
            suffix => Some((key, suffix.strip_prefix('_')?)),
        };
        match KEYS.into_iter().find_map(target) {
            Some((key, target)) => {
                drop(self.configurations.entry(target.into()).or_default().environment.insert(key.into(), value))
            }
            None => self.unknown.push(name.into()),
        }
        true
    }

    fn set_stored(&mut self, words: &[String], is_comment: bool) -> bool {
        let values = || words.iter().filter_map(|word| word.split_once('=')).filter(|(_, value)| !value.is_empty());
        let Some(target) = words.iter().find_map(|word| word.strip_prefix(SUBSYSTEM)) else {
            let key = if words.first().is_some_and(|word| word == "region") { "name" } else { "region" };
            let region = values().find(|(given, _)| *given == key).filter(|_| self.region.is_empty() && !is_comment);
            self.region.extend(region.map(|(_, value)| value));
            return false;
        };
        // MinIO comments a line out when it has no address of its own. With one, a person did, to turn it off.
        if !(is_comment && values().any(|(key, _)| key == "config_url")) {
            let stored =
                &mut self.configurations.entry(target.strip_prefix(':').unwrap_or(DEFAULT).into()).or_default().stored;
            stored.extend(values().map(|(key, value)| (key.into(), value.trim().into())));
        }
        true
    }
}

/// `NAME=value` as shells, systemd and Compose write it, and `NAME: value`.
fn variable(line: &str, is_export: bool) -> Result<Option<(&str, String)>, &'static str> {
    let line = ["export ", "set ", "ENV ", "Environment=", "- ", "-e "]
        .iter()
        .fold(line, |line, start| line.strip_prefix(start).unwrap_or(line).trim_start());
    let line = line.strip_suffix(" \\").unwrap_or(line).trim_end();
    let line = ['"', '\''].iter().find_map(|quote| line.strip_prefix(*quote)?.strip_suffix(*quote)).unwrap_or(line);
    let is_ours = |name: &&str| name.starts_with(VARIABLE) || REGION_VARIABLES.contains(name);
    let Some((name, value)) =
        line.split_once(['=', ':']).map(|(name, value)| (name.trim(), value.trim())).filter(|(name, _)| is_ours(name))
    else {
        return Ok(None);
    };
    if value.starts_with(['“', '”', '‘', '’']) {
        return Err("the value is in typographic quotes; use plain ones");
    }
    let value = match value.chars().next() {
        _ if is_export => value.into(),
        Some('"' | '\'') => {
            shlex::split(value).filter(|words| words.len() == 1).ok_or("a quote is not closed")?.concat()
        }
        _ => value.split(" #").next().unwrap_or_default().trim_end().into(),
    };
    if !is_export && value.contains("${") && !name.contains("CLIENT_SECRET") {
        return Err("the value refers to another variable; write it out");
    }
    Ok(Some((name, value.trim().into())))
}
