//! Parsers for the values of flags.

pub fn positive(text: &str) -> Result<f64, String> {
    text.parse()
        .ok()
        .filter(|value: &f64| *value > 0.0 && value.is_finite())
        .ok_or_else(|| "must be a positive number".into())
}

pub fn finite(text: &str) -> Result<f64, String> {
    text.parse().ok().filter(|value: &f64| value.is_finite()).ok_or_else(|| "must be a finite number".into())
}

pub fn share(text: &str) -> Result<f64, String> {
    text.parse().ok().filter(|value| (0.0..=1.0).contains(value)).ok_or_else(|| "must be a number from 0 to 1".into())
}

/// Seconds, from a number with a unit. A bare number is in microseconds.
pub fn duration(text: &str) -> Result<f64, String> {
    let units = [("ns", 1e9), ("us", 1e6), ("µs", 1e6), ("ms", 1e3), ("s", 1.0), ("", 1e6)];
    let seconds = units
        .into_iter()
        .find_map(|(unit, per_second)| Some(text.strip_suffix(unit)?.trim().parse::<f64>().ok()? / per_second));
    seconds
        .filter(|seconds| (0.0..=10.0).contains(seconds))
        .ok_or_else(|| "must be a time from 0 to 10s, such as 670us or 1.5ms".into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn durations_have_units() {
        assert_eq!(["670", "670us", "2ms", "0.5s"].map(|text| duration(text).unwrap()), [670e-6, 670e-6, 2e-3, 0.5]);
        assert!(["-1", "soon", "nan", "1h"].iter().all(|text| duration(text).is_err()));
    }
}
