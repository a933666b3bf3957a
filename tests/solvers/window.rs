//! The window stays at one direction until more are needed.

use crate::common::*;
use pipeflex::{Method, real};

const CONJUGATE: [Method; 3] = [Method::PipeFcg, Method::PipeGcr, Method::CgFcg];

fn window(view: &str) -> usize {
    view.split("window in use = ").nth(1).unwrap().lines().next().unwrap().parse().unwrap()
}

#[test]
fn it_opens_when_the_preconditioner_stops_being_linear() {
    on_ranks(&[1], |petsc| {
        let mut system = Serial::grid(20, 0.0).spread(petsc.world())?;
        let (view, calm_calls) = (tempfile::NamedTempFile::new().unwrap(), std::cell::Cell::new(0_usize));
        for method in CONJUGATE {
            let solver = || {
                let (mut rough, calm_calls) = (noisy(0.2, 1.0), &calm_calls);
                system.solver(&method).preconditioner_fn(move |r, u| {
                    if calm_calls.replace(calm_calls.get().saturating_sub(1)) > 0 {
                        u.copy_from(r)
                    } else {
                        rough(r, u)
                    }
                })
            };
            let mut ksp = solver().option("ksp_view", format!(":{}", view.path().display())).build()?;
            let mut fixed = solver().history(30).build()?;
            // Linear throughout, for a while, not at all, and throughout again.
            for calls in [usize::MAX, 10, 0, usize::MAX] {
                calm_calls.set(calls);
                let reference = fixed.solve(&system.b, &mut system.x)?.iterations;
                calm_calls.set(calls);
                let iterations = ksp.solve(&system.b, &mut system.x)?.iterations;
                assert!(
                    system.residual()? < 1.001e-8 && 100 * iterations <= 115 * reference,
                    "{method} {calls}: {iterations}, not {reference}"
                );
                let text = std::fs::read_to_string(view.path()).unwrap();
                let latest = window(&text[text.rfind("KSP Object").unwrap()..]);
                assert_eq!(latest, if calls == usize::MAX { 1 } else { 30 }, "{method} {calls}");
            }
        }
        Ok(())
    });
}

#[test]
fn a_narrow_window_takes_the_steps_of_cg() {
    on_ranks(&[2], |petsc| {
        let mut system = Serial::grid(20, 0.0).spread(petsc.world())?;
        let expected = system.run(system.solver(&Method::from_name("cg")))?.history;
        for method in ALL.iter().filter(|method| is_fcg(method)) {
            let history = system.run(system.solver(method))?.history;
            assert_eq!(history.len(), expected.len(), "{method}");
            assert!(history.iter().zip(&expected).all(|(a, b)| (a / b - 1.0).abs() < 1e-4), "{method}");
        }
        Ok(())
    });
}

#[test]
fn rough_blocks_at_a_high_contrast_cost_about_the_base_methods_iterations() {
    on_ranks(&[1], |petsc| {
        let mut serial = Serial::grid(36, 0.0);
        let is_stiff = |k: usize| (k % 36).abs_diff(18).pow(2) + (k / 36).abs_diff(18).pow(2) < 80;
        let edges: Vec<_> =
            serial.entries.iter().filter(|&&(i, j, _)| i < j && is_stiff(i) && is_stiff(j)).copied().collect();
        for (i, j, _) in edges {
            serial.entries.extend(
                [(i, i, 1e3), (j, j, 1e3), (i, j, -1e3), (j, i, -1e3)].map(|(i, j, value)| (i, j, real(value))),
            );
        }
        let mut system = serial.spread(petsc.world())?;
        for (method, waiting) in PIPELINED.iter().zip([Method::CgFcg, Method::CgFgmres, Method::CgFgmres]) {
            let mut total = |method: &Method| {
                let solve = |steps| {
                    let blocks = "-pc_type asm -pc_asm_blocks 4 -sub_ksp_type cg -sub_pc_type ilu";
                    system.solve(system.solver(method).options(blocks).option("sub_ksp_max_it", steps))
                };
                [5, 10, 20].map(solve).into_iter().sum::<pipeflex::Result<usize>>()
            };
            let (ours, reference) = (total(method)?, total(&waiting)?);
            assert!(10 * ours <= 13 * reference, "{method}: {ours} against {reference}");
        }
        Ok(())
    });
}
