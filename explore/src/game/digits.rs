//! Values of games in decimal.

/// A smaller number is shown by its leading digits.
const SMALL: f64 = 1e-4;
/// A float that is smaller still may have lost its digits.
const TINY: f64 = 1e-300;

/// A number that is not negative, to so many decimals and without trailing zeros, or if it
/// is small to three digits, as in `2.98e-8`. `round` is `f64::floor`, `round` or `ceil`.
pub(super) fn digits(number: f64, decimals: i32, round: fn(f64) -> f64) -> String {
    if number.is_infinite() {
        return "infinite".into();
    } else if number == 0.0 || number >= SMALL {
        let scale = 10_f64.powi(decimals);
        return (round(number * scale) / scale).to_string();
    } else if number < TINY {
        return if round(0.5) == 0.0 { "0".into() } else { format!("{TINY:e}") };
    }
    let exponent = number.log10().floor() as i32;
    match round(number * 10_f64.powi(2 - exponent)) / 100.0 {
        10.0.. => format!("1e{}", exponent + 1),
        leading => format!("{leading}e{exponent}"),
    }
}

/// A fraction that is strictly between 0 and 1, given as itself and as what it lacks of 1.
pub(super) fn chance(chance: f64, complement: f64, decimals: i32) -> String {
    let small = |number| match number {
        ..TINY => format!("under {TINY:e}"),
        _ => digits(number, decimals, f64::round),
    };
    if complement < 10_f64.powi(-decimals) {
        format!("1 - {}", small(complement))
    } else {
        small(chance)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn small_numbers_keep_their_leading_digits_and_bounds_round_outwards() {
        let bounds = |number| [f64::floor, f64::ceil].map(|round| digits(number, 6, round));
        assert_eq!(bounds(0.5_f64.powi(25)), ["2.98e-8", "2.99e-8"]);
        assert_eq!(bounds(9.999e-7), ["9.99e-7", "1e-6"]);
        assert_eq!(bounds(13.0 / 120.0), ["0.108333", "0.108334"]);
        assert_eq!(bounds(0.0), ["0", "0"]);
        assert_eq!(bounds(f64::MIN_POSITIVE), ["0", "1e-300"]);
        assert_eq!(chance(1.0, 0.5_f64.powi(60), 6), "1 - 8.67e-19");
        assert_eq!(chance(0.0, 1.0, 6), "under 1e-300");
    }
}
