//! The solvers that `pipeflex compare` races.

use pipeflex::Method;

pub struct Entrant {
    pub method: Method,
    /// The type of its `KSPGuess`.
    pub guess: Option<&'static str>,
    pub needs_definite: bool,
    /// These set its colour and its stroke in plots.
    pub family: usize,
    pub stroke: usize,
}

/// Each has ours, PETSc's pipelined method, the base method, and any other. And whether they need a definite matrix.
const FAMILIES: [(&[&str], bool); 5] = [
    (&["pipefcg", "petsc_pipefcg", "fcg", "cgfcg", "sstepfcg"], true),
    (&["pipegcr", "petsc_pipegcr", "gcr"], false),
    (&["pipefgmres", "petsc_pipefgmres", "fgmres", "cgfgmres", "sstepfgmres"], false),
    (&["", "pipecg", "cg", "cr"], true),
    (&["pipeflex"], false),
];

/// For one system, or a sequence of unrelated ones.
pub fn of_solves() -> Vec<Entrant> {
    let mut entrants = Vec::new();
    for (family, (members, needs_definite)) in FAMILIES.into_iter().enumerate() {
        for (stroke, name) in members.iter().enumerate().rev().filter(|(_, name)| !name.is_empty()) {
            entrants.push(Entrant { method: Method::from_name(name), guess: None, needs_definite, family, stroke });
        }
    }
    entrants
}

pub fn of_time_loop() -> Vec<Entrant> {
    let mut entrants = Vec::new();
    for (family, name) in ["cg", "gmres"].into_iter().enumerate() {
        for (stroke, guess) in [None, Some("fischer"), Some("pod")].into_iter().enumerate() {
            let method = Method::from_name(name);
            entrants.push(Entrant { method, guess, needs_definite: name == "cg", family, stroke: stroke + 1 });
        }
    }
    entrants.push(Entrant { method: Method::Pipeflex, guess: None, needs_definite: false, family: 2, stroke: 0 });
    entrants
}

impl Entrant {
    pub fn is_ours(&self) -> bool {
        !matches!(self.method, Method::Petsc(_))
    }

    /// Those that select it.
    pub fn options(&self) -> String {
        let guess = self.guess.map_or(String::new(), |guess| format!(" -ksp_guess_type {guess}"));
        format!("-ksp_type {}{guess}", self.method)
    }
}

impl std::fmt::Display for Entrant {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "{}", self.method)?;
        self.guess.map_or(Ok(()), |guess| write!(formatter, " ({guess})"))
    }
}
