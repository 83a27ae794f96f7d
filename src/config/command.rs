//! A command that is run without a shell.

use super::reader::{Result, Value};

/// The program, then its arguments; never empty.
pub(super) fn command_words(command: &Value) -> Result<Vec<String>> {
    let fix = "write a list of quoted words, such as [\"/usr/bin/program\", \"argument\"]";
    let words = command.list();
    let Some((program, arguments)) = words.split_first() else {
        return Err(command.refusal(format!("it is empty; {fix}")));
    };
    if command.verbatim().is_some_and(|line| line.contains(' ')) {
        return Err(command.refusal(format!(
            "it is run without a shell, so nothing splits it at spaces; {fix}"
        )));
    }
    let program = match program.text()? {
        path if path.contains('/') => program.path()?.to_string_lossy().into_owned(),
        name => name.to_owned(),
    };
    let arguments = arguments.iter().map(|word| {
        let text = word.verbatim().filter(|text| !text.contains('\0'));
        text.map(str::to_owned)
            .ok_or_else(|| word.error("this argument is not plain text", fix))
    });
    std::iter::once(Ok(program)).chain(arguments).collect()
}
