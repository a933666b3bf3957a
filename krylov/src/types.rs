//! The one table of the solver types. The plugin registers them, and reads their norms, options and defaults, from here.

/// The plain method that a recurrence has the iterates of.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Family {
    Fcg,
    Gcr,
    Fgmres,
}

/// What a recurrence does about its reductions.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    /// It waits for one in each iteration.
    SingleReduction,
    /// It hides that one behind B and A.
    Pipelined,
    /// It waits for one in several iterations.
    SStep,
}

/// Each has a file in `methods`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Recurrence {
    CgFcg,
    PipeFcg,
    SStepFcg,
    /// It is no type of its own. Others step down to it, and the chooser may run it.
    CgGcr,
    PipeGcr,
    CgFgmres,
    PipeFgmres,
    SStepFgmres,
}

/// The residual norm that monitors and the convergence test see.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Norm {
    /// No norm is taken.
    None,
    /// ‖B(r)‖, where B is the preconditioner.
    Preconditioned,
    /// ‖r‖
    Unpreconditioned,
    /// √⟨r, B(r)⟩ in FCG, and √|⟨r, A B(r)⟩| in GCR.
    Natural,
}

/// On which side of A the preconditioner stands.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Side {
    Left,
    #[default]
    Right,
}

/// The options that only some types have. NAME stands for the name of the type.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TypeOption {
    /// `-ksp_NAME_theta` and `-ksp_NAME_refresh`
    Theta,
    /// `-ksp_NAME_unroll_w`
    UnrollW,
    /// `-ksp_pipefgmres_shift`
    Shift,
    /// `-ksp_NAME_steps`
    Steps,
}

/// The type of PETSc whose typed setters, such as `KSPFCGSetMmax`, set the history of ours. With all but `Gmres` come
/// `-ksp_NAME_mmax`, `_nprealloc` and `_truncation_type`, and with that one the options of GMRES.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Setters {
    Fcg,
    PipeFcg,
    PipeGcr,
    Gmres,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Type {
    /// For `-ksp_type`.
    pub name: &'static str,
    pub recurrence: Recurrence,
    /// Those that it supports. The first that fits what the user has chosen is taken.
    pub norms: &'static [(Norm, Side)],
    pub setters: Setters,
    pub options: &'static [TypeOption],
}

pub const TYPES: &[Type] = &[
    Type {
        name: "pipefcg",
        recurrence: Recurrence::PipeFcg,
        norms: FCG_NORMS,
        setters: Setters::PipeFcg,
        options: &[TypeOption::Theta],
    },
    Type {
        name: "pipegcr",
        recurrence: Recurrence::PipeGcr,
        norms: GCR_NORMS,
        setters: Setters::PipeGcr,
        options: &[TypeOption::Theta, TypeOption::UnrollW],
    },
    Type {
        name: "pipefgmres",
        recurrence: Recurrence::PipeFgmres,
        norms: FGMRES_NORMS,
        setters: Setters::Gmres,
        options: &[TypeOption::Shift],
    },
    Type { name: "cgfcg", recurrence: Recurrence::CgFcg, norms: FCG_NORMS, setters: Setters::Fcg, options: &[] },
    Type {
        name: "cgfgmres",
        recurrence: Recurrence::CgFgmres,
        norms: FGMRES_NORMS,
        setters: Setters::Gmres,
        options: &[],
    },
    Type {
        name: "sstepfcg",
        recurrence: Recurrence::SStepFcg,
        norms: FCG_NORMS,
        setters: Setters::Fcg,
        options: &[TypeOption::Steps],
    },
    Type {
        name: "sstepfgmres",
        recurrence: Recurrence::SStepFgmres,
        norms: FGMRES_NORMS,
        setters: Setters::Gmres,
        options: &[TypeOption::Shift, TypeOption::Steps],
    },
];

/// The type that chooses among those.
pub const CHOOSER: &str = "pipeflex";

const FCG_NORMS: &[(Norm, Side)] = &[
    (Norm::Preconditioned, Side::Left),
    (Norm::Unpreconditioned, Side::Left),
    (Norm::Natural, Side::Left),
    (Norm::None, Side::Left),
];

/// GCR is preconditioned on the right, whatever it is told. An application that came from PETSc's gcr may say so.
const GCR_NORMS: &[(Norm, Side)] = &[
    (Norm::Natural, Side::Left),
    (Norm::Preconditioned, Side::Left),
    (Norm::Unpreconditioned, Side::Left),
    (Norm::None, Side::Left),
    (Norm::Unpreconditioned, Side::Right),
];

const FGMRES_NORMS: &[(Norm, Side)] = &[(Norm::Unpreconditioned, Side::Right), (Norm::None, Side::Right)];

/// The natural norms of FCG and GCR differ, so a tolerance in those would depend on the choice.
pub const CHOOSER_NORMS: &[(Norm, Side)] = &[
    (Norm::Unpreconditioned, Side::Left),
    (Norm::Unpreconditioned, Side::Right),
    (Norm::Preconditioned, Side::Left),
    (Norm::None, Side::Left),
    (Norm::None, Side::Right),
];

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

impl Recurrence {
    /// GCR has no s-step form, and takes the pipelined one instead.
    pub const fn of(family: Family, form: Form) -> Self {
        match (family, form) {
            (Family::Fcg, Form::SingleReduction) => Self::CgFcg,
            (Family::Fcg, Form::Pipelined) => Self::PipeFcg,
            (Family::Fcg, Form::SStep) => Self::SStepFcg,
            (Family::Gcr, Form::SingleReduction) => Self::CgGcr,
            (Family::Gcr, Form::Pipelined | Form::SStep) => Self::PipeGcr,
            (Family::Fgmres, Form::SingleReduction) => Self::CgFgmres,
            (Family::Fgmres, Form::Pipelined) => Self::PipeFgmres,
            (Family::Fgmres, Form::SStep) => Self::SStepFgmres,
        }
    }

    pub const fn family(self) -> Family {
        match self {
            Self::CgFcg | Self::PipeFcg | Self::SStepFcg => Family::Fcg,
            Self::CgGcr | Self::PipeGcr => Family::Gcr,
            Self::CgFgmres | Self::PipeFgmres | Self::SStepFgmres => Family::Fgmres,
        }
    }

    pub const fn form(self) -> Form {
        match self {
            Self::CgFcg | Self::CgGcr | Self::CgFgmres => Form::SingleReduction,
            Self::PipeFcg | Self::PipeGcr | Self::PipeFgmres => Form::Pipelined,
            Self::SStepFcg | Self::SStepFgmres => Form::SStep,
        }
    }

    /// What it steps down to, where it may not predict.
    pub const fn with_single_reduction(self) -> Self {
        match self.form() {
            Form::SingleReduction => self,
            _ => Self::of(self.family(), Form::SingleReduction),
        }
    }
}

impl Type {
    pub fn named(name: &str) -> Option<Self> {
        TYPES.iter().copied().find(|listed| listed.name == name)
    }

    pub const fn family(self) -> Family {
        self.recurrence.family()
    }

    pub const fn form(self) -> Form {
        self.recurrence.form()
    }

    pub fn has(self, option: TypeOption) -> bool {
        self.options.contains(&option)
    }
}
