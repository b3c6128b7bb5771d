//! These tests run the built binary and need no outside tool. Those that do are in `tests/e2e`.

mod analysis;
mod bed;
mod buckets;
mod commands;
mod folder;
mod import;
mod layout;
mod manual;
mod providers;
mod sts;
mod teams;
mod tokenless;
mod workload_keys;
