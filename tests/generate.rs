//! `sstvd generate`.

use std::process::Command;

fn sstvd(arguments: &[&str]) -> String {
    let output = Command::new(env!("CARGO_BIN_EXE_sstvd"))
        .args(arguments)
        .output()
        .unwrap();
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stdout).unwrap()
}

#[test]
fn the_man_page_has_every_command_with_its_options() {
    let (help, page) = (sstvd(&["--help"]), sstvd(&["generate", "man"]));
    let listed = help.split("Commands:\n").nth(1).unwrap().lines();
    let commands = listed.map_while(|line| line.split_whitespace().next());
    let commands: Vec<&str> = commands.filter(|name| *name != "help").collect();
    assert!(commands.contains(&"decode"));
    for name in commands {
        let section = page
            .split(&format!(".SS \"sstvd {name}\""))
            .nth(1)
            .expect(name);
        let section = section.split("\n.SS").next().unwrap().replace("\\-", "-");
        let help = sstvd(&[name, "--help"]);
        let words = help.split(|c: char| !c.is_alphanumeric() && c != '-');
        for option in words.filter(|word| word.starts_with("--")) {
            assert!(section.contains(option), "{name} {option}");
        }
    }
}

#[test]
fn each_shell_gets_completions_in_its_own_language() {
    for (shell, words) in [
        ("bash", "complete -F _sstvd"),
        ("zsh", "#compdef sstvd"),
        ("fish", "complete -c sstvd"),
    ] {
        let script = sstvd(&["generate", shell]);
        assert!(
            script.contains(words) && script.contains("satellite"),
            "{shell}"
        );
    }
}
