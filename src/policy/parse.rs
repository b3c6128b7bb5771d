//! Compiling a policy document, which follows
//! [IAM's grammar](https://docs.aws.amazon.com/IAM/latest/UserGuide/reference_policies_grammar.html).

use std::collections::BTreeSet;

use serde_json::{Map, Value};

use super::condition::{Condition, Operand, Operator};
use super::lint::FieldPaths;
use super::lint_paths::Written;
use super::pattern::{Part, Pattern, Syntax};
use super::resource::Resource;
use super::{Compiled, Effect, Either, Holds, Key, MAX_DOCUMENT_BYTES, Policy, Statement, compact, lint};
use crate::text::{Finding, json, member, quote};

pub const MEMBERS: [&str; 7] = ["Sid", "Effect", "Action", "NotAction", "Resource", "NotResource", "Condition"];

impl Policy {
    /// Compiles a document given as an object or as JSON text.
    pub fn compile(name: &str, document: &Value) -> Result<Compiled, Finding> {
        let too_large =
            || Finding::new("", "the document passes the limit of 256 KiB").help("split it into several policies");
        let parsed;
        let document = match document {
            Value::String(text) if text.len() > MAX_DOCUMENT_BYTES => return Err(too_large()),
            Value::String(text) => {
                parsed = json::parse(text.as_bytes())
                    .map_err(|error| Finding::new("", format!("not valid JSON: {error}")))?;
                &parsed
            }
            _ if json::too_deep(document) => return Err(Finding::new("", json::depth_message())),
            _ => document,
        };
        let source = document.to_string();
        if source.len() > MAX_DOCUMENT_BYTES {
            return Err(too_large());
        }
        let top = object(document, "", &["Version", "Id", "Statement"])?;
        let variables = has_variables(top.get("Version"))?;
        let statements = top.get("Statement").ok_or_else(|| Finding::new("Statement", "is required"))?;
        let mut parser = Parser { variables, all_resources: Written::of(statements), warnings: Vec::new() };
        if json::items(statements).is_empty() {
            parser
                .warnings
                .push(Finding::new("Statement", "is empty, so the policy grants nothing").help("add a statement"));
        }
        let mut compiled = Vec::new();
        let mut guards = Vec::new();
        for (index, (path, statement)) in (0..).zip(listed(statements, "Statement")) {
            let Some(mut statement) = parser.statement(statement, &path)? else { continue };
            statement.index = statements.is_array().then_some(index);
            guards.extend(lint::guards(&statement).map(|claim| (claim.to_owned(), path.clone())));
            compiled.push(statement);
        }
        guards.dedup();
        let claims: BTreeSet<&str> = compiled.iter().flat_map(Statement::keys).flat_map(Key::claim_names).collect();
        let policy = Self {
            name: name.into(),
            source: source.as_str().into(),
            claims: compact(claims.into_iter().map(String::from).collect()),
            guards: compact(guards),
            effort: compiled.iter().flat_map(Statement::patterns).map(Pattern::effort).sum(),
            statements: compact(compiled),
        };
        Ok(Compiled { policy, warnings: parser.warnings })
    }
}

fn has_variables(version: Option<&Value>) -> Result<bool, Finding> {
    let Some(version) = version else { return Ok(false) };
    // Some YAML tools turn an unquoted date into a timestamp.
    match version.as_str().map(|text| text.trim_end_matches("T00:00:00Z")) {
        Some("2012-10-17") => Ok(true),
        Some("2008-10-17") => Ok(false),
        _ => {
            Err(Finding::new("Version", format!("{version} is not a policy language version"))
                .help("use \"2012-10-17\""))
        }
    }
}

fn object<'a>(value: &'a Value, path: &str, known: &[&str]) -> Result<&'a Map<String, Value>, Finding> {
    let help = format!("the members here are {}", known.join(", "));
    let members = value.as_object().ok_or_else(|| Finding::new(path, "must be an object").help(&help))?;
    let Some(name) = members.keys().find(|name| !known.contains(&name.as_str())) else { return Ok(members) };
    let unknown = Finding::new(member(path, name), format!("unknown member {}", quote(name)));
    Err(match name.as_str() {
        "Principal" | "NotPrincipal" => {
            unknown.help("a RolePolicy or the policy claim says who gets a policy; remove it")
        }
        _ => unknown.help(help).suggest(name, known.iter().copied()),
    })
}

/// Gives the items of a list, or a single value, each with its path.
fn listed<'a>(value: &'a Value, path: &str) -> impl Iterator<Item = (String, &'a Value)> {
    let path_of = move |index| if value.is_array() { format!("{path}[{index}]") } else { path.to_owned() };
    json::items(value).iter().enumerate().map(move |(index, item)| (path_of(index), item))
}

/// Gives the texts under `name` or under `Not<name>`, each with its path.
fn either<'a>(members: &'a Map<String, Value>, path: &str, name: &str) -> Result<Either<(String, &'a str)>, Finding> {
    let not_name = format!("Not{name}");
    let (negated, path, value) = match (members.get(name), members.get(&not_name)) {
        (Some(value), None) => (false, member(path, name), value),
        (None, Some(value)) => (true, member(path, &not_name), value),
        (None, None) => return Err(Finding::new(member(path, name), format!("{name} or {not_name} is required"))),
        _ => return Err(Finding::new(member(path, &not_name), format!("{name} and {not_name} cannot go together"))),
    };
    let mut items = Vec::new();
    for (path, item) in listed(value, &path) {
        let text = item
            .as_str()
            .ok_or_else(|| Finding::new(&path, format!("must be text, not {}", quote(&item.to_string()))))?;
        items.push((path, text));
    }
    if items.is_empty() {
        return Err(Finding::new(path, "must not be empty"));
    }
    Ok(Either { negated, is_list: value.is_array(), items: items.into() })
}

fn action(path: &str, text: &str) -> Result<Pattern, Finding> {
    let is_name =
        |part: &str| !part.is_empty() && part.chars().all(|c| c.is_ascii_alphanumeric() || "*?-_".contains(c));
    if text != "*" && !text.split_once(':').is_some_and(|(service, name)| is_name(service) && is_name(name)) {
        return Err(
            Finding::new(path, format!("{} is not an action", quote(text))).help("write it like \"s3:GetObject\"")
        );
    }
    Pattern::parse(text, Syntax { wildcards: true, variables: false, fold_case: true })
        .map_err(|error| Finding::new(path, error))
}

fn may_be_s3(action: &Pattern) -> bool {
    match action.parts.first() {
        Some(Part::Text(text)) => text.starts_with("s3:") || "s3:".starts_with(text.as_str()),
        _ => true,
    }
}

struct Parser<'a> {
    variables: bool,
    all_resources: Written<'a>,
    warnings: Vec<Finding>,
}

impl Parser<'_> {
    /// Compiles one statement, or gives `None` for a valid one that is about other services.
    fn statement(&mut self, value: &Value, path: &str) -> Result<Option<Statement>, Finding> {
        let members = object(value, path, &MEMBERS)?;
        let effect = match members.get("Effect") {
            Some(effect) if effect == "Allow" => Effect::Allow,
            Some(effect) if effect == "Deny" => Effect::Deny,
            Some(other) => {
                return Err(Finding::new(
                    member(path, "Effect"),
                    format!("must be \"Allow\" or \"Deny\", not {other}"),
                ));
            }
            None => return Err(Finding::new(member(path, "Effect"), "is required").help("write Allow or Deny")),
        };
        let label = match members.get("Sid").map(json::scalar) {
            Some(None) => return Err(Finding::new(member(path, "Sid"), "must be text")),
            Some(Some(sid)) if !sid.is_empty() => sid.into(),
            _ => path.into(),
        };
        let named = either(members, path, "Action")?;
        let mut actions = named.items.iter().map(|(path, text)| action(path, text)).collect::<Result<Vec<_>, _>>()?;
        actions.retain(may_be_s3);
        let is_s3 = named.negated || !actions.is_empty();
        // MinIO's admin, kms and sts statements have no resource.
        let written = if is_s3 || members.contains_key("Resource") || members.contains_key("NotResource") {
            either(members, path, "Resource")?
        } else {
            Either { negated: false, is_list: false, items: Box::default() }
        };
        let resources = written
            .items
            .iter()
            .filter(|_| is_s3)
            .map(|(path, text)| Resource::parse(text, self.variables).map_err(|error| Finding::new(path, error)))
            .collect::<Result<_, _>>()?;
        let (condition_paths, conditions): (Vec<_>, _) = match members.get("Condition") {
            Some(block) => self.conditions(block, &member(path, "Condition"), effect)?.into_iter().unzip(),
            None => Default::default(),
        };
        let mut statement = Statement {
            label,
            index: None,
            effect,
            actions: named.holding(actions),
            resources: written.holding(resources),
            conditions: compact(conditions),
            reads_object_tags: false,
        };
        let reads_object_tags = statement.keys().any(|key| key.holds() == Some(Holds::ExistingObjectTag));
        statement.reads_object_tags = reads_object_tags;
        lint::actions(&named.items, &mut self.warnings);
        if is_s3 {
            let fields = FieldPaths {
                actions: &named.items,
                resources: &written.items,
                conditions: &condition_paths,
                all_resources: &self.all_resources,
            };
            lint::statement(&statement, &fields, self.variables, &mut self.warnings);
        }
        Ok(is_s3.then_some(statement))
    }

    fn conditions(&mut self, block: &Value, path: &str, effect: Effect) -> Result<Vec<(String, Condition)>, Finding> {
        let shape =
            |path: &str| Finding::new(path, "must be an object").help("write Condition: {Operator: {key: value}}");
        let mut conditions = Vec::new();
        for (name, keys) in block.as_object().ok_or_else(|| shape(path))? {
            let path = member(path, name);
            let operator = Operator::parse(name).map_err(|meant| Finding {
                help: meant.map(|meant| format!("did you mean {meant:?}?")),
                ..Finding::new(&path, format!("unknown condition operator {}", quote(name)))
            })?;
            let keys = keys.as_object().ok_or_else(|| shape(&path))?;
            // `kubectl apply` drops a key with no value, and an Allow must not widen by what is left.
            if keys.is_empty() {
                return Err(Finding::new(path, "names no condition key")
                    .help("add a key with its value, or remove the operator"));
            }
            for (key, values) in keys {
                let path = member(&path, key);
                let condition = self.condition(operator, key, values, &path, effect)?;
                conditions.push((path, condition));
            }
        }
        Ok(conditions)
    }

    fn condition(
        &mut self,
        operator: Operator,
        key: &str,
        values: &Value,
        path: &str,
        effect: Effect,
    ) -> Result<Condition, Finding> {
        let mut operands = Vec::new();
        let mut written = Vec::new();
        for (path, value) in listed(values, path) {
            if value.is_null() {
                return Err(Finding::blank(path));
            }
            let text = json::scalar(value).ok_or_else(|| Finding::new(&path, "must be text, a number or a boolean"))?;
            match Operand::parse(operator.kind, &text, self.variables) {
                Ok(operand) => operands.push(operand),
                // A value that cannot be read never matches. That is safe only where it grants less.
                Err(cause) if (effect == Effect::Deny) != operator.negated => return Err(Finding::new(path, cause)),
                Err(cause) => self
                    .warnings
                    .push(Finding::new(path, format!("{cause}, so it never matches")).help("correct or remove it")),
            }
            written.push(text.into_owned());
        }
        Ok(Condition { operator, key: Key::new(key), operands: compact(operands), written: compact(written) })
    }
}
