//! The one table of the solver types.

/// The plain method that a type has the iterates of.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Family {
    Fcg,
    Gcr,
    Fgmres,
}

/// What a type does about its reductions.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    /// It waits for one in each iteration.
    SingleReduction,
    /// It hides that one behind B and A.
    Pipelined,
    /// It waits for one in several iterations.
    SStep,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Type {
    /// For `-ksp_type`.
    pub name: &'static str,
    pub family: Family,
    pub form: Form,
}

pub const TYPES: [Type; 7] = [
    Type { name: "pipefcg", family: Family::Fcg, form: Form::Pipelined },
    Type { name: "pipegcr", family: Family::Gcr, form: Form::Pipelined },
    Type { name: "pipefgmres", family: Family::Fgmres, form: Form::Pipelined },
    Type { name: "cgfcg", family: Family::Fcg, form: Form::SingleReduction },
    Type { name: "cgfgmres", family: Family::Fgmres, form: Form::SingleReduction },
    Type { name: "sstepfcg", family: Family::Fcg, form: Form::SStep },
    Type { name: "sstepfgmres", family: Family::Fgmres, form: Form::SStep },
];

/// The type that chooses among those.
pub const CHOOSER: &str = "pipeflex";

impl Family {
    /// PETSc's name for the plain method.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Fcg => "fcg",
            Self::Gcr => "gcr",
            Self::Fgmres => "fgmres",
        }
    }
}

impl Type {
    pub fn named(name: &str) -> Option<Self> {
        TYPES.into_iter().find(|listed| listed.name == name)
    }
}
