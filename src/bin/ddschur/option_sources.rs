//! The options that PETSc will find when an application starts it.

use std::path::{Path, PathBuf};

/// Files of options may name others. This stops one that names itself.
const DEEPEST_FILE: usize = 8;

/// The words of a line of options, up to any comment.
fn words_of(line: &str) -> Vec<String> {
    shlex::split(line).unwrap_or_default()
}

/// The words of a file of options. PETSc is the one to complain if it is missing.
fn words_in(file: &Path) -> Vec<String> {
    std::fs::read_to_string(file).unwrap_or_default().lines().flat_map(words_of).collect()
}

/// The words that PETSc reads before the command line's `arguments`: of its default files, and then of `variable`,
/// which is the text of `PETSC_OPTIONS`.
pub fn before_command_line(variable: &str, arguments: &[String]) -> Vec<String> {
    let of_variable = words_of(variable);
    if of_variable.iter().chain(arguments).any(|word| word == "-skip_petscrc") {
        return of_variable;
    }
    let in_home = std::env::home_dir().map(|home| home.join(".petscrc"));
    let files = in_home.into_iter().chain([".petscrc", "petscrc"].map(PathBuf::from));
    files.flat_map(|file| words_in(&file)).chain(of_variable).collect()
}

/// The value that these words, and the files that they name, leave an option with.
pub fn last_value(words: &[String], option: &str) -> Option<String> {
    last_value_within(words, option, DEEPEST_FILE)
}

fn last_value_within(words: &[String], option: &str, depth: usize) -> Option<String> {
    words.windows(2).rev().find_map(|pair| match pair[0].to_ascii_lowercase().as_str() {
        name if name == option => Some(pair[1].clone()),
        "-options_file" if depth > 0 => last_value_within(&words_in(Path::new(&pair[1])), option, depth - 1),
        _ => None,
    })
}
