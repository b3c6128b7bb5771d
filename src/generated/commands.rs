//! The page of commands and flags, from their help texts.

use std::fmt::Write;

use clap::{Arg, Command, CommandFactory};

use super::{NOTICE, cell};
use crate::cli::Cli;
use crate::testing::assert_generated;

fn row(argument: &Arg) -> String {
    let takes_value = argument.get_action().takes_values();
    let values = argument.get_value_names().filter(|_| takes_value).unwrap_or_default().iter().map(ToString::to_string);
    let usage: Vec<_> = argument.get_long().map(|long| format!("--{long}")).into_iter().chain(values).collect();
    let defaults = argument.get_default_values().iter().filter(|_| takes_value);
    let default: Vec<_> = defaults.map(|value| format!("`{}`", value.display())).collect();
    let choices = argument.get_possible_values().into_iter().filter(|_| takes_value);
    let choices: Vec<_> = choices.map(|choice| format!("`{}`", choice.get_name())).collect();
    let choices = (!choices.is_empty()).then(|| format!("One of {}", choices.join(", ")));
    let meaning: Vec<_> = argument.get_help().map(|help| cell(&help.to_string())).into_iter().chain(choices).collect();
    format!("| `{}` | {} | {} |\n", usage.join(" "), default.join(" "), meaning.join(". "))
}

fn describe(command: &Command, page: &mut String) {
    if command.has_subcommands() {
        return command.get_subcommands().for_each(|each| describe(each, page));
    }
    write!(page, "\n## {}\n\n{}.", command.get_bin_name().unwrap(), command.get_about().unwrap()).unwrap();
    command.get_after_help().iter().for_each(|more| write!(page, " {}", cell(&more.to_string())).unwrap());
    page.push('\n');
    if let Some(details) = command.get_after_long_help().map(ToString::to_string) {
        page.push('\n');
        details.lines().for_each(|line| writeln!(page, "{}", cell(line)).unwrap());
    }
    let shown = command.get_arguments().filter(|argument| !argument.is_hide_set() && argument.get_id() != "help");
    let rows: String = shown.map(row).collect();
    if !rows.is_empty() {
        write!(page, "\n| argument | default | meaning |\n| --- | --- | --- |\n{rows}").unwrap();
    }
}

#[test]
fn the_page_of_commands_matches_their_help() {
    let mut command = Cli::command().disable_help_subcommand(true);
    command.build();
    let mut page = format!("# Commands\n\n{NOTICE}\n\n{}\n", cell(&command.get_after_help().unwrap().to_string()));
    describe(&command, &mut page);
    assert_generated("docs/reference/commands.md", &page);
}
