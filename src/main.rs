fn main() -> std::process::ExitCode {
    sstvd::main()
}
