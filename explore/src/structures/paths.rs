//! Paths that a breadth-first walk has found.

/// The moves from place 0 of a breadth-first walk to another, given for each place the
/// one before it and the move between them.
pub(crate) fn path_to(mut place: u32, parents: &[(u32, u32)]) -> Vec<u32> {
    let mut path = Vec::new();
    while place != 0 {
        let (parent, number) = parents[place as usize];
        path.push(number);
        place = parent;
    }
    path.reverse();
    path
}
