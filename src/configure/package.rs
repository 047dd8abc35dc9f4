//! PETSc as pkg-config and its configuration headers describe it.

use super::setting;
use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::process::Command;

const FIND_PETSC: &str = "Install it (on Debian and Ubuntu: apt-get install libpetsc-real-dev pkg-config), \
    or set PETSC_DIR and, for an in-place build, PETSC_ARCH.";
const OLDEST_MINOR_VERSION: u32 = 18;

/// An installed PETSc that ddschur can be built for.
pub struct Package {
    /// The argument that names it to pkg-config.
    name: String,
    /// The macros of petscconf.h and petscversion.h.
    macros: HashMap<String, String>,
}

impl Package {
    /// The PETSc under `PETSC_DIR` if that is set, else the one that pkg-config knows.
    pub fn find() -> Result<Self, String> {
        setting("PKG_CONFIG_PATH");
        let name = match setting("PETSC_DIR") {
            Some(folder) => file_under(&folder)?,
            None => "PETSc".to_owned(),
        };
        let mut package = Self { name, macros: HashMap::new() };
        if package.ask("--exists").is_none() {
            return Err(format!("PETSc was not found. {FIND_PETSC}"));
        }
        for folder in package.include_folders() {
            package.read_macros(&folder.join("petscconf.h"));
            package.read_macros(&folder.join("petscversion.h"));
        }
        let minor = package.macros.get("PETSC_VERSION_MINOR").and_then(|minor| minor.parse::<u32>().ok());
        if minor.is_none_or(|minor| minor < OLDEST_MINOR_VERSION) {
            return Err(format!("the headers of PETSc 3.{OLDEST_MINOR_VERSION} or later were not found. {FIND_PETSC}"));
        }
        if !package.defines("PETSC_USE_REAL_DOUBLE") || package.defines("PETSC_HAVE_MPIUNI") {
            return Err("this PETSc lacks MPI or double precision. Use one configured with both.".to_owned());
        }
        Ok(package)
    }

    pub fn defines(&self, name: &str) -> bool {
        self.macros.contains_key(name)
    }

    /// The C compilers to try: the one that PETSc was built with, which is usually its MPI's wrapper, then `MPICC`.
    pub fn compilers(&self) -> Vec<String> {
        let words = self.ask("--variable=ccompiler").unwrap_or_default();
        let own = words.into_iter().next().unwrap_or_else(|| "mpicc".to_owned());
        let mut compilers = vec![own];
        compilers.extend(setting("MPICC"));
        compilers
    }

    pub fn include_folders(&self) -> Vec<PathBuf> {
        self.flags("--cflags", "-I").map(PathBuf::from).collect()
    }

    pub fn library_folders(&self) -> Vec<PathBuf> {
        self.flags("--libs", "-L").map(PathBuf::from).collect()
    }

    pub fn libraries(&self) -> Vec<String> {
        self.flags("--libs", "-l").collect()
    }

    /// What follows `prefix` in those flags of pkg-config's answer that start with it.
    fn flags(&self, question: &str, prefix: &str) -> impl Iterator<Item = String> {
        let words = self.ask(question).unwrap_or_default();
        words.into_iter().filter_map(move |word| word.strip_prefix(prefix).map(str::to_owned))
    }

    /// The words that pkg-config prints, if it succeeds.
    fn ask(&self, question: &str) -> Option<Vec<String>> {
        let output = Command::new("pkg-config").args([question, &self.name]).output().ok()?;
        let answer = String::from_utf8_lossy(&output.stdout);
        output.status.success().then(|| answer.split_whitespace().map(str::to_owned).collect())
    }

    fn read_macros(&mut self, header: &Path) {
        let Ok(text) = std::fs::read_to_string(header) else { return };
        println!("cargo::rerun-if-changed={}", header.display());
        for line in text.lines() {
            let words: Vec<&str> = line.split_whitespace().collect();
            if let ["#define", name, value, ..] = words[..] {
                self.macros.insert(name.to_owned(), value.to_owned());
            }
        }
    }
}

/// The pkg-config file of the PETSc in `petsc_dir`.
fn file_under(petsc_dir: &str) -> Result<String, String> {
    let architecture = setting("PETSC_ARCH").unwrap_or_default();
    let folder = Path::new(petsc_dir).join(architecture).join("lib/pkgconfig");
    for name in ["PETSc.pc", "petsc.pc", "PETSc64.pc"] {
        let file = folder.join(name);
        if file.exists() {
            return Ok(file.display().to_string());
        }
    }
    Err(format!("PETSC_DIR is set, but {} holds no PETSc.pc. {FIND_PETSC}", folder.display()))
}
