//! The options for PETSc. It passes over what it does not understand, so the mistyped and the unused are found here.

use crate::ranks::gathered;
use crate::refusal;
use ddschur::Result;
use ddschur::internal::{Comm, Settings, unread_options};

/// Common options that PETSc takes as absent if they have no value.
const WITH_VALUE: [&str; 12] = [
    "-ksp_type",
    "-ksp_rtol",
    "-ksp_atol",
    "-ksp_divtol",
    "-ksp_max_it",
    "-ksp_gmres_restart",
    "-ksp_norm_type",
    "-ksp_pc_side",
    "-pc_type",
    "-pc_factor_mat_solver_type",
    "-pc_hypre_type",
    "-sub_pc_type",
];
/// More that a mistyped name is compared with.
const SWITCHES: [&str; 7] = [
    "-ksp_monitor",
    "-ksp_monitor_true_residual",
    "-ksp_view",
    "-ksp_converged_reason",
    "-ksp_error_if_not_converged",
    "-log_view",
    "-options_left",
];
/// PETSc reads these only as it ends.
const READ_AT_THE_END: [&str; 14] = [
    "-citations",
    "-get_total_flops",
    "-log_all",
    "-log_view",
    "-log_view_memory",
    "-malloc_dump",
    "-malloc_view",
    "-memory_view",
    "-mpidump",
    "-nox",
    "-nox_warning",
    "-objects_dump",
    "-options_left",
    "-options_view",
];
/// The most letters in which a name may differ from the one that is suggested for it.
const MOST_TYPOS: usize = 2;

#[derive(Clone)]
pub struct PetscOption {
    /// With its dash.
    pub name: String,
    pub value: Option<String>,
}

impl std::fmt::Display for PetscOption {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match &self.value {
            Some(value) => write!(f, "{} {value}", self.name),
            None => write!(f, "{}", self.name),
        }
    }
}

impl PetscOption {
    /// PETSc does not tell upper case from lower.
    pub fn is(&self, name: &str) -> bool {
        self.name.eq_ignore_ascii_case(name)
    }
}

/// The options as the words of a command line.
pub fn words(options: &[PetscOption]) -> Vec<String> {
    let mut words = Vec::new();
    for option in options {
        words.push(option.name.clone());
        words.extend(option.value.clone());
    }
    words
}

/// Whether a word is a dash and a name. `-inf` is a number.
fn is_name(word: &str) -> bool {
    let Some(name) = word.strip_prefix('-') else { return false };
    name.starts_with(|first: char| first.is_ascii_alphabetic()) && word.parse::<f64>().is_err()
}

fn is_value(word: &str) -> bool {
    !is_name(word) && !word.starts_with("--")
}

/// No flag of ours has an underscore.
fn has_dash_too_many(word: &str) -> bool {
    ["--ksp_", "--pc_", "--mat_", "--ddschur_", "--log_", "--options_"].iter().any(|prefix| word.starts_with(prefix))
}

/// Our words and PETSc's options. All that follows `--` is PETSc's.
pub fn separate(words: Vec<String>) -> Result<(Vec<String>, Vec<PetscOption>)> {
    let mut ours = Vec::new();
    let mut options = Vec::new();
    let mut is_all_petscs = false;
    let mut words = words.into_iter().peekable();
    while let Some(word) = words.next() {
        if word == "--" {
            is_all_petscs = true;
        } else if has_dash_too_many(&word) {
            return Err(refusal(format!("PETSc's options have one dash: write {} for {word}.", &word[1..])));
        } else if is_name(&word) && (is_all_petscs || word.len() > 2) {
            options.push(PetscOption { name: word, value: words.next_if(|next| is_value(next)) });
        } else if is_all_petscs {
            return Err(refusal(format!("\"{word}\" follows -- and is no option of PETSc's, nor the value of one.")));
        } else {
            ours.push(word);
        }
    }
    Ok((ours, options))
}

/// Refuses what is sure not to do what was meant. `own_flags` are without their dashes.
pub fn check_spelling(options: &[PetscOption], own_flags: &[String]) -> Result<()> {
    for PetscOption { name, value } in options {
        let bare = name.split('=').next().unwrap_or(name);
        let as_flag = bare[1..].trim_start_matches("matload_").replace('_', "-");
        if own_flags.contains(&as_flag) {
            return Err(refusal(format!(
                "{bare} would go to PETSc, which ignores it. Write --{as_flag}, with two dashes."
            )));
        }
        if let Some((_, attached)) = name.split_once('=') {
            return Err(refusal(format!("PETSc ignores {name}. Write {bare} {attached}, with a space.")));
        }
        if value.is_none() && WITH_VALUE.contains(&bare) {
            return Err(refusal(format!("{name} needs a value.")));
        }
    }
    Ok(())
}

/// On rank 0, the names of the options that no rank has asked for. Collective.
pub fn unused(comm: Comm) -> Result<Vec<String>> {
    let mut unread = unread_options()?;
    unread.retain(|name| !READ_AT_THE_END.contains(&name.as_str()));
    let lines: String = unread.iter().map(|name| format!("{name}\n")).collect();
    let of_all_ranks = gathered(comm, lines.as_bytes())?;
    let of_all_ranks = String::from_utf8_lossy(&of_all_ranks);
    unread.retain(|name| of_all_ranks.lines().filter(|line| line == name).count() == comm.size);
    Ok(unread)
}

fn known_names() -> Vec<String> {
    let ours = Settings::descriptions().into_iter().map(|option| format!("-pc_ddschur_{}", option.name));
    ours.chain(WITH_VALUE.into_iter().chain(SWITCHES).map(str::to_owned)).collect()
}

/// The letters in which two names differ, with a dash taken for an underscore.
fn typos(name: &str, other: &str) -> usize {
    strsim::damerau_levenshtein(&name.replace('-', "_"), &other.replace('-', "_"))
}

/// The known name that is spelled most like this one, or else the one that it is the end of.
fn suggestion<'a>(name: &str, known: &'a [String]) -> Option<&'a String> {
    let nearest = known.iter().min_by_key(|other| typos(name, other))?;
    if typos(name, nearest) <= MOST_TYPOS {
        return Some(nearest);
    }
    let ending = format!("_{}", &name[1..]);
    known.iter().find(|other| other.ends_with(&ending))
}

/// What to tell the user of an option that nothing has read.
pub fn unused_warning(name: &str) -> String {
    let known = known_names();
    match suggestion(&name.to_ascii_lowercase(), &known) {
        Some(same) if same.eq_ignore_ascii_case(name) => format!("{name} was not used: it does not apply to what ran."),
        Some(other) => format!("{name} was not used. Did you mean {other}?"),
        None => format!("{name} was not used: it is mistyped, or does not apply to what ran."),
    }
}
