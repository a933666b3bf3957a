//! Solves in another [unit](crate::policy::unit_for) if b is too long or too short to be squared safely.

use super::{Cause, Flow, Halt, Solve};
use crate::host::Result;
use crate::policy::{ResidualNorm, is_extreme, unit_for};
use crate::safeguard::Safeguard;
use crate::scalar::Scalar;
use crate::settings::Limits;
use crate::space::{B, X};
use crate::statistics::Ending;
use crate::types::Family;

impl<T: Scalar> Solve<'_, T> {
    pub fn unit(&self) -> f64 {
        self.unit.unwrap_or(1.0)
    }

    /// Halts the solve if a b of this `length` needs another unit, and otherwise settles that it does not.
    pub fn keep_unit_if_ordinary(&mut self, length: f64) -> Flow<()> {
        if self.unit.is_none() && is_extreme(length) {
            return Err(Halt::Restart(Cause::Unit));
        }
        self.unit = Some(self.unit());
        Ok(())
    }

    /// Whether another unit may be the cure for this `halt`.
    pub fn may_need_unit(&self, halt: &Halt) -> bool {
        let is_sign = matches!(halt, Halt::Restart(Cause::Unit) | Halt::End(Ending::NotFinite));
        is_sign && self.unit.is_none() && self.monitored.is_none() && Safeguard::Unit.is_on()
    }

    /// Begins again, with x and b in a unit that suits b. Nothing may have been tested yet.
    pub fn in_suitable_unit(mut self, family: Family) -> Result<Self> {
        let [length] = self.space.lengths([B])?;
        let unit = unit_for(length);
        let mut solve = Self::new(self.space, family, self.task);
        solve.unit = Some(unit);
        solve.space.host.publish_unit(unit);
        let b = solve.space.vector();
        solve.space.assign(*b, [(T::real(unit.recip()), B)]);
        solve.space.assign(X, [(T::real(unit.recip()), X)]);
        solve.replace_b(b);
        solve.read_limits();
        solve.residual_norm = ResidualNorm::new(family, &solve.task, solve.limits);
        Ok(solve)
    }

    /// Takes the host's limits, in the unit of the solve.
    pub(super) fn read_limits(&mut self) {
        let limits = self.space.host.limits();
        let tolerance = limits.tolerance.map(|tolerance| tolerance / self.unit());
        let absolute = limits.absolute / self.unit();
        self.limits = Limits { tolerance, absolute, ..limits };
    }
}
