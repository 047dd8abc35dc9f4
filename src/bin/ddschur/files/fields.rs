//! One line of a table in text: its fields, and whether they are numbers or names.

use super::text::number;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Separator {
    Mark(char),
    Blanks,
}

pub const SEMICOLON: Separator = Separator::Mark(';');
pub const COMMA: Separator = Separator::Mark(',');

/// What spreadsheets write in a cell that has no value.
const ERROR_CELLS: [&str; 7] = ["#DIV/0!", "#N/A", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#VALUE!"];

/// A percentage, as in `5%` or `5 %`, and a spreadsheet's error do not start a comment.
fn starts_comment(before: &str, rest: &str) -> bool {
    let is_apart = before.is_empty() || (before.ends_with([' ', '\t']) && rest.len() > 1);
    is_apart && !ERROR_CELLS.iter().any(|cell| rest.starts_with(cell))
}

/// The line without a comment, and without separators at its end.
pub fn content(line: &str) -> &str {
    let mut marks = line.match_indices(['#', '%']).map(|(at, _)| at);
    let comment = marks.find(|&at| starts_comment(&line[..at], &line[at..]));
    line[..comment.unwrap_or(line.len())].trim_end_matches([' ', '\t', ',', ';'])
}

/// A comma does not separate `1 2 4,5`: there it is a decimal comma. Two tabs have an empty cell between them.
pub fn separator(line: &str) -> Separator {
    if line.contains(';') {
        SEMICOLON
    } else if line.split_once(',').is_some_and(|(first, _)| !first.trim().contains([' ', '\t'])) {
        COMMA
    } else if line.contains("\t\t") {
        Separator::Mark('\t')
    } else {
        Separator::Blanks
    }
}

fn unquoted(field: &str) -> &str {
    let field = field.trim();
    field.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')).map_or(field, str::trim)
}

/// A mark within quotes does not separate.
pub fn split(line: &str, separator: Separator) -> Vec<&str> {
    let Separator::Mark(mark) = separator else { return line.split_whitespace().map(unquoted).collect() };
    let mut fields = Vec::new();
    let mut start = 0;
    let mut is_quoted = false;
    for (at, letter) in line.char_indices() {
        if letter == '"' {
            is_quoted = !is_quoted;
        } else if letter == mark && !is_quoted {
            fields.push(unquoted(&line[start..at]));
            start = at + mark.len_utf8();
        }
    }
    fields.push(unquoted(&line[start..]));
    fields
}

/// The names in a heading, in lower case. Blanks may stand within a name if anything else separates them.
pub fn names(heading: &str) -> Vec<String> {
    let heading = content(heading.trim_start_matches(['#', '%', ' '])).to_lowercase();
    let mark = [';', '\t', ','].into_iter().find(|&mark| heading.contains(mark));
    split(&heading, mark.map_or(Separator::Blanks, Separator::Mark)).into_iter().map(str::to_owned).collect()
}

/// The real and the imaginary part of `(1.5+2j)` or `1.5+2i`.
fn complex_number(field: &str) -> Option<(f64, f64)> {
    let bare = field.trim_start_matches('(').trim_end_matches(')');
    let sum = bare.strip_suffix(['i', 'j'])?;
    for (at, _) in sum.rmatch_indices(['+', '-']) {
        let is_of_exponent = sum[..at].ends_with(['e', 'E']);
        if at > 0 && !is_of_exponent {
            let real = number(&sum[..at]).ok()?;
            let imaginary = number(&sum[at..]).ok()?;
            return Some((real, imaginary));
        }
    }
    Some((0.0, number(sum).ok()?))
}

/// The real and the imaginary part, if the field is a number.
pub fn parts(field: &str) -> Option<(f64, f64)> {
    match number(field) {
        Ok(real) => Some((real, 0.0)),
        Err(_) => complex_number(field),
    }
}

/// Whether a line is a title or names the columns. A row with one mistyped number is not.
pub fn is_heading(line: &str) -> bool {
    // pandas leaves the name of its index empty, and may number the other columns.
    if line.starts_with([',', ';']) || line.starts_with("\"\"") {
        return true;
    }
    let fields: Vec<&str> = line.split([' ', '\t', ',', ';']).map(unquoted).filter(|field| !field.is_empty()).collect();
    let numbers = fields.iter().filter(|field| parts(field).is_some()).count();
    let starts_like_number = line.trim_start_matches(['"', '+', '-', '−', '.', '(']).starts_with(char::is_numeric);
    !starts_like_number && !line.starts_with('#') && 2 * numbers <= fields.len()
}
