//! The names of Krylov methods.

/// A Krylov method. All of pipeflex allow a nonlinear or changing preconditioner.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// Pipelined flexible CG, for Hermitian definite matrices.
    PipeFcg,
    /// Pipelined GCR, for any matrix.
    PipeGcr,
    /// Pipelined flexible GMRES, for any matrix.
    PipeFgmres,
    /// Flexible CG with one reduction per iteration, which it waits for.
    CgFcg,
    /// Flexible GMRES with one reduction per iteration, which it waits for.
    CgFgmres,
    /// Any other type that PETSc knows, such as `fgmres` or `petsc_pipefcg`.
    Petsc(String),
    /// Flexible CG with one reduction for several iterations.
    SStepFcg,
    /// Flexible GMRES with one reduction for several iterations.
    SStepFgmres,
    /// Chooses among the others for the matrix and the machine, and recycles where that pays.
    Pipeflex,
}

const OURS: [Method; 8] = [
    Method::PipeFcg,
    Method::PipeGcr,
    Method::PipeFgmres,
    Method::CgFcg,
    Method::CgFgmres,
    Method::SStepFcg,
    Method::SStepFgmres,
    Method::Pipeflex,
];

impl Method {
    /// The method that `-ksp_type name` selects.
    pub fn from_name(name: &str) -> Self {
        OURS.into_iter().find(|method| method.name() == name).unwrap_or_else(|| Self::Petsc(name.to_owned()))
    }

    /// Its name for `-ksp_type`.
    pub fn name(&self) -> &str {
        match self {
            Self::PipeFcg => "pipefcg",
            Self::PipeGcr => "pipegcr",
            Self::PipeFgmres => "pipefgmres",
            Self::CgFcg => "cgfcg",
            Self::CgFgmres => "cgfgmres",
            Self::SStepFcg => "sstepfcg",
            Self::SStepFgmres => "sstepfgmres",
            Self::Pipeflex => "pipeflex",
            Self::Petsc(name) => name,
        }
    }
}

impl std::fmt::Display for Method {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.pad(self.name())
    }
}

#[cfg(test)]
mod tests {
    use pipeflex_krylov::{CHOOSER, Type};

    #[test]
    fn each_method_is_a_registered_type() {
        for method in super::OURS {
            assert!(method.name() == CHOOSER || Type::named(method.name()).is_some(), "{method}");
        }
    }
}
