//! Makes a counterexample smaller.

/// Leaves out every item after the first `fixed` without which the rest `still_fail`.
/// Most items are not needed, so they are left out in ever shorter runs.
pub(super) fn shrink<T: Clone>(
    items: &mut Vec<T>,
    fixed: usize,
    mut still_fail: impl FnMut(&[T]) -> bool,
) {
    let mut run = items.len();
    while run > 1 {
        run = run.div_ceil(2);
        let mut first = fixed;
        while first < items.len() {
            let rest = [&items[..first], &items[items.len().min(first + run)..]].concat();
            match !rest.is_empty() && still_fail(&rest) {
                true => *items = rest,
                false => first += run,
            }
        }
    }
}
