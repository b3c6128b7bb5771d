fn main() -> std::process::ExitCode {
    bucketpass::main()
}
