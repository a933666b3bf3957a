//! A host with one rank, which runs the real kernels and counts what a solve does.

use super::matrix::noise;
use super::system::{Map, Memory, Outcome, System};
use crate::kernels::{Columns, Execution, Executor, Kernel, Slot, Term};
use crate::{
    Eigenpair, Ending, Host, Limits, NullSpaceKind, Plan, Reference, Result, Scalar, Settings, Solver, Statistics,
    Symmetry, Task, Verdict, Work,
};
use std::ffi::CStr;

#[derive(Clone, Debug, Default)]
pub struct Counts {
    pub applications: usize,
    pub products: usize,
    pub exposed_reductions: usize,
    pub hidden_reductions: usize,
    pub compiled_kernels: usize,
    pub interpreted_kernels: usize,
    /// Those that the solve has used, and those that still take memory after it.
    pub vectors: usize,
    pub resident_vectors: usize,
}

pub struct Run<T> {
    pub outcome: Outcome,
    pub ending: Ending,
    pub statistics: Statistics<T>,
    pub counts: Counts,
    pub norms: Vec<f64>,
    pub x: Vec<T>,
}

struct Serial<'a, T> {
    system: &'a System<T>,
    of_operator: Memory<T>,
    of_preconditioner: Memory<T>,
    x: Vec<T>,
    work: Vec<T>,
    executor: Executor<T>,
    is_reducing: bool,
    defers_null_space: bool,
    /// What the tolerances are relative to.
    reference: Option<f64>,
    verdict: Verdict,
    counts: Counts,
    norms: Vec<f64>,
    plan: Plan<T>,
    room: usize,
}

impl<T: Scalar> Serial<'_, T> {
    /// A new vector is full of NaN, so that reading one before it is written shows.
    fn work_vector(&mut self, index: usize) -> &mut [T] {
        let size = self.x.len();
        self.counts.vectors = self.counts.vectors.max(index + 1);
        self.work.resize(self.work.len().max(self.counts.vectors * size), T::real(f64::NAN));
        &mut self.work[index * size..][..size]
    }

    fn removes_null_space(&self) -> bool {
        !self.defers_null_space && !self.system.null_space.is_empty()
    }

    fn vector(&mut self, slot: Slot) -> Vec<T> {
        match slot.work_index() {
            Some(index) => self.work_vector(index).to_vec(),
            None if slot == Slot::SOLUTION => self.x.clone(),
            None => self.system.b.clone(),
        }
    }
}

impl<T: Scalar> Host<T> for Serial<'_, T> {
    fn multiply(&mut self, from: Slot, to: Slot) -> Result<()> {
        assert_ne!(from, to);
        let image = self.system.operator.apply(&self.vector(from), &mut self.of_operator);
        self.work_vector(to.work_index().unwrap()).copy_from_slice(&image);
        self.counts.products += 1;
        Ok(())
    }

    fn precondition(&mut self, from: Slot, to: Slot) -> Result<()> {
        assert_ne!(from, to);
        let output = self.system.preconditioner.apply(&self.vector(from), &mut self.of_preconditioner);
        self.work_vector(to.work_index().unwrap()).copy_from_slice(&output);
        if self.removes_null_space() { self.remove_null_space(to) } else { Ok(()) }
    }

    fn offer_diagonal(&mut self, _: Slot, _: Slot) -> Result<bool> {
        self.counts.applications += 1;
        Ok(self.system.preconditioner.diagonal.is_some() && !self.removes_null_space())
    }

    fn remove_null_space(&mut self, vector: Slot) -> Result<()> {
        let system = self.system;
        self.counts.exposed_reductions += 1;
        system.remove_null_space(if let Some(index) = vector.work_index() {
            self.work_vector(index)
        } else {
            &mut self.x
        });
        Ok(())
    }

    fn load_null_vector(&mut self, index: usize, to: Slot) -> Result<()> {
        let system = self.system;
        self.work_vector(to.work_index().unwrap()).copy_from_slice(&system.null_space[index]);
        Ok(())
    }

    fn defer_null_space(&mut self, _: Option<Slot>) {
        self.defers_null_space = true;
    }

    fn resume_null_space(&mut self) {
        self.defers_null_space = false;
    }

    fn fill_randomly(&mut self, vector: Slot) -> Result<()> {
        let entries = noise(&mut Memory::<T>::default().random, self.x.len());
        self.work_vector(vector.work_index().unwrap()).copy_from_slice(&entries);
        Ok(())
    }

    fn run(&mut self, kernel: &Kernel<T>, products: &mut [T]) -> Result<()> {
        for index in kernel.targets().filter_map(Slot::work_index) {
            self.work_vector(index);
        }
        let (length, diagonal) = (self.x.len(), self.system.preconditioner.diagonal.as_deref().unwrap_or_default());
        let (solution, right_hand_side, work) = (&mut self.x[..], &self.system.b[..], &mut self.work[..]);
        let columns = Columns { length, solution, right_hand_side, diagonal, work, stride: length };
        match self.executor.run(kernel, columns, products) {
            Execution::Compiled => self.counts.compiled_kernels += 1,
            Execution::Interpreted => self.counts.interpreted_kernels += 1,
        }
        Ok(())
    }

    fn start_reduction(&mut self, _: &[T]) -> Result<()> {
        self.is_reducing = true;
        Ok(())
    }

    fn reduce(&mut self, _: &mut [T]) -> Result<()> {
        if self.is_reducing {
            self.counts.hidden_reductions += 1;
        } else {
            self.counts.exposed_reductions += 1;
        }
        self.is_reducing = false;
        Ok(())
    }

    fn broadcast(&mut self, _: &mut [T]) -> Result<()> {
        Ok(())
    }

    fn eigenpairs(&mut self, entries: &[T], order: usize, symmetry: Symmetry) -> Result<Vec<Eigenpair>> {
        Ok(super::eigenpairs(entries, order, symmetry))
    }

    fn work(&self) -> Work {
        let entries = self.x.len();
        Work { flops: (self.counts.applications * self.system.flops * entries) as f64, entries }
    }

    fn has_room_for(&mut self, vectors: usize) -> Result<bool> {
        Ok(vectors <= self.room)
    }

    fn release_all_but(&mut self, indices: &[usize]) -> Result<()> {
        for (index, vector) in self.work.chunks_mut(self.x.len()).enumerate() {
            if !indices.contains(&index) {
                vector.fill(T::real(f64::NAN));
            }
        }
        Ok(())
    }

    fn revise_plan(&mut self) -> Result<Plan<T>> {
        Ok(Plan { is_provisional: false, ..self.plan })
    }

    fn monitor(&mut self, iteration: usize, norm: f64) -> Result<()> {
        assert_eq!(iteration, self.norms.len());
        self.norms.push(norm);
        Ok(())
    }

    fn test(&mut self, _: usize, norm: f64) -> Result<Verdict> {
        let reference = *self.reference.get_or_insert(norm);
        self.verdict = match self.system.norm {
            crate::Norm::None => Verdict::Continue,
            _ if norm <= self.system.tolerance * reference => Verdict::Converged,
            _ if norm >= self.system.divergence * reference => Verdict::Diverged,
            _ => Verdict::Continue,
        };
        Ok(self.verdict)
    }

    fn confirm(&mut self, iteration: usize, norm: f64) -> Result<bool> {
        let earlier = self.verdict;
        let is_confirmed = self.test(iteration, norm)? == earlier;
        self.verdict = if is_confirmed { earlier } else { Verdict::Continue };
        Ok(is_confirmed)
    }

    fn set_reference_norm(&mut self, norm: f64) {
        self.reference = Some(norm);
    }

    fn lower_reference_norm(&mut self, norm: f64) {
        self.reference = self.reference.map(|reference| reference.min(norm));
    }

    fn set_norm(&mut self, _: f64) {}

    fn limits(&self) -> Limits {
        let tolerance = self.reference.filter(|_| self.system.norm != crate::Norm::None);
        let (iterations, relative) = (self.system.iterations, self.system.tolerance);
        Limits { iterations, tolerance: tolerance.map(|norm| norm * relative), relative, absolute: 0.0 }
    }

    fn adapt_preconditioner(&mut self, _: usize, _: usize, _: f64) -> Result<()> {
        Ok(())
    }

    fn publish_correction(&mut self, _: &mut dyn Iterator<Item = Term<T>>) {}

    fn publish_unit(&mut self, _: f64) {}

    fn withdraw_estimates(&mut self) {}

    fn publish_hessenberg(&mut self, _: usize, _: &[T]) {}

    fn publish_lanczos(&mut self, _: f64, _: f64) {}

    fn note(&mut self, _: &CStr, _: f64) -> Result<()> {
        Ok(())
    }
}

/// A solver with its work vectors, for one system after another.
#[derive(Default)]
pub struct Sequence<T> {
    solver: Solver<T>,
    work: Vec<T>,
    previous: Option<Map<T>>,
    /// With one, the solves are those of the type `pipeflex`.
    pub fallback: Option<Settings<T>>,
    /// The work vectors that there is room for, if not for any number.
    pub room: Option<usize>,
    pub has_quick_reductions: bool,
}

pub fn solve<T: Scalar>(settings: Settings<T>, system: &System<T>) -> Run<T> {
    solve_next(&mut Sequence::default(), settings, system)
}

pub fn solve_next<T: Scalar>(sequence: &mut Sequence<T>, settings: Settings<T>, system: &System<T>) -> Run<T> {
    let settings = Settings {
        history: system.history,
        may_narrow: settings.may_narrow && system.history == settings.history,
        ..settings
    };
    let fallback = sequence.fallback.map(|fallback| Settings { history: system.history, ..fallback });
    let mut plan =
        Plan { method: settings, fallback, is_provisional: fallback.is_some() && sequence.previous.is_none() };
    let mut host = Serial {
        plan,
        room: sequence.room.unwrap_or(usize::MAX),
        system,
        of_operator: Memory::default(),
        of_preconditioner: Memory::default(),
        x: system.guess.clone().unwrap_or_else(|| vec![T::ZERO; system.b.len()]),
        work: std::mem::take(&mut sequence.work),
        executor: Executor::portable(),
        is_reducing: false,
        defers_null_space: false,
        reference: system.guess.as_ref().map(|_| system.norm_of_b()),
        verdict: Verdict::Continue,
        counts: Counts::default(),
        norms: Vec::new(),
    };
    let null_space = if system.null_space.is_empty() {
        NullSpaceKind::None
    } else {
        NullSpaceKind::Spanned(system.null_space.len())
    };
    let task = Task {
        norm: system.norm,
        tests_both_norms: system.tests_both_norms,
        reference: Reference::RightHandSide,
        has_guess_object: false,
        has_quick_reductions: sequence.has_quick_reductions,
        is_transposed: system.is_transposed,
        is_declared_non_hermitian: false,
        wants_estimates: false,
        zero_guess: system.guess.is_none(),
        is_observed: false,
        adapts_preconditioner: false,
        null_space,
        has_new_operator: sequence
            .previous
            .replace(system.operator.clone())
            .is_none_or(|map| !map.is(&system.operator)),
    };
    let (ending, statistics) = sequence.solver.solve(&mut host, &mut plan, task).unwrap();
    let Serial { x, mut counts, norms, verdict, work, .. } = host;
    counts.resident_vectors = work.chunks(x.len()).filter(|vector| !vector[0].is_nan()).count();
    sequence.work = work;
    let most = fallback.into_iter().chain([settings]).map(|settings| settings.most_vectors_with_memory()).max();
    assert!(Some(counts.vectors) <= most, "{counts:?}");
    let is_converged = match ending {
        Ending::Tested => verdict == Verdict::Converged,
        ending => matches!(ending, Ending::Exact | Ending::AttainableAccuracy),
    };
    let outcome = Outcome { is_converged, iterations: norms.len().saturating_sub(1), residual: system.residual(&x) };
    Run { outcome, ending, statistics, counts, norms, x }
}
