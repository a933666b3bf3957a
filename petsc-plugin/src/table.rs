//! The [table of types](pipeflex_krylov::TYPES) as the shim reads it, with the defaults of each.

use crate::bridge::{
    PFX_AUTOMATIC, PFX_MOST_NORMS, PFX_MOST_SOLUTIONS, PFX_MOST_STEPS, PFX_MOST_TYPES, PFX_NAME_SIZE, PFX_NOT_GIVEN,
    PfxCommon, PfxMatmult, PfxNorm, PfxSetters, PfxSettings, PfxSupportedNorm, PfxType,
};
use crate::scalar::Scalar;
use pipeflex_krylov::{
    CHOOSER, CHOOSER_NORMS, Family, Guess, MOST_SOLUTIONS, MOST_STEPS, Norm, Recurrence, Recycle, Refresh, Setters,
    Settings, Side, Steps, TYPES, Truncation, Type, TypeOption,
};
use std::ffi::{c_char, c_int};

const _: () = assert!(PFX_MOST_STEPS as usize == MOST_STEPS && PFX_MOST_SOLUTIONS as usize == MOST_SOLUTIONS);
const _: () = assert!(PFX_MOST_TYPES as usize > TYPES.len(), "the chooser needs a row too");

/// The default limit on the packed copies of a rank, in MiB.
const MATMULT_MEMORY: f64 = 256.0;

/// The named types in their order, and then the chooser.
pub fn rows() -> impl Iterator<Item = PfxType> {
    TYPES.iter().enumerate().map(|(index, named)| row(index, named)).chain([row_of_chooser()])
}

fn row(index: usize, named: &Type) -> PfxType {
    let defaults = Settings::<Scalar>::new(named.recurrence);
    let unused = PfxSupportedNorm { norm: PfxNorm::PFX_NO_NORM, is_on_the_right: false };
    let mut norms = [unused; PFX_MOST_NORMS as usize];
    for (k, &(norm, side)) in named.norms.iter().enumerate() {
        norms[k] = PfxSupportedNorm { norm: norm_code(norm), is_on_the_right: side == Side::Right };
    }
    PfxType {
        name: c_name(named.name),
        chooses: false,
        form: named.form().into(),
        setters: match named.setters {
            Setters::Fcg => PfxSetters::PFX_SETTERS_OF_FCG,
            Setters::PipeFcg => PfxSetters::PFX_SETTERS_OF_PIPEFCG,
            Setters::PipeGcr => PfxSetters::PFX_SETTERS_OF_PIPEGCR,
            Setters::Gmres => PfxSetters::PFX_SETTERS_OF_GMRES,
        },
        has_theta: named.has(TypeOption::Theta),
        has_unroll_w: named.has(TypeOption::UnrollW),
        has_shift: named.has(TypeOption::Shift),
        has_steps: named.has(TypeOption::Steps),
        has_estimates: named.family() != Family::Gcr,
        norms,
        norm_count: named.norms.len(),
        defaults: settings_code(index, &defaults),
        common_defaults: PfxCommon {
            recycle: recycle_code(defaults.recycle),
            guess: if let Guess::Solutions(count) = defaults.guess { count as c_int } else { PFX_AUTOMATIC },
            matmult: PfxMatmult::PFX_PETSC_PRODUCT,
            matmult_memory: MATMULT_MEMORY,
        },
    }
}

/// It begins with single reductions, and takes the options of GMRES for all its GMRES types.
fn row_of_chooser() -> PfxType {
    let recurrence = Recurrence::CgFgmres;
    let as_named = Type { name: CHOOSER, recurrence, norms: CHOOSER_NORMS, setters: Setters::Gmres, options: &[] };
    let common_defaults = PfxCommon {
        recycle: PFX_NOT_GIVEN,
        guess: PFX_AUTOMATIC,
        matmult: PfxMatmult::PFX_AUTOMATIC_PRODUCT,
        matmult_memory: MATMULT_MEMORY,
    };
    PfxType { chooses: true, common_defaults, ..row(TYPES.len(), &as_named) }
}

fn c_name(name: &str) -> [c_char; PFX_NAME_SIZE as usize] {
    let mut text = [0; PFX_NAME_SIZE as usize];
    assert!(name.len() < text.len(), "the name {name} is too long");
    for (character, byte) in text.iter_mut().zip(name.bytes()) {
        *character = byte as c_char;
    }
    text
}

fn norm_code(norm: Norm) -> PfxNorm {
    match norm {
        Norm::Preconditioned => PfxNorm::PFX_PRECONDITIONED,
        Norm::Unpreconditioned => PfxNorm::PFX_UNPRECONDITIONED,
        Norm::Natural => PfxNorm::PFX_NATURAL,
        _ => PfxNorm::PFX_NO_NORM,
    }
}

pub fn recycle_code(recycle: Recycle) -> c_int {
    if let Recycle::Vectors(count) = recycle { count as c_int } else { PFX_AUTOMATIC }
}

fn settings_code(type_index: usize, settings: &Settings<Scalar>) -> PfxSettings {
    PfxSettings {
        type_index,
        history: settings.history,
        preallocated: 0,
        steps: if let Steps::Fixed(count) = settings.steps { count as c_int } else { PFX_AUTOMATIC },
        refresh: match settings.refresh {
            Refresh::Automatic => PFX_AUTOMATIC,
            Refresh::Every(period) => period as c_int,
            _ => 0,
        },
        standard_truncation: settings.truncation == Truncation::Standard,
        recur_w: settings.recurs_w,
        automatic_history: settings.may_narrow,
        automatic_shift: settings.shift.is_none(),
        shift: settings.shift.unwrap_or_default(),
        happy_tolerance: settings.happy_tolerance,
    }
}
