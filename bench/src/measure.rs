//! Timing. Rivals take turns, so that a change in the machine's mood falls on all of them.

use std::time::Instant;

pub fn median(mut samples: Vec<f64>) -> f64 {
    samples.sort_by(f64::total_cmp);
    samples[samples.len() / 2]
}

/// The median of each rival's figure over `rounds` interleaved rounds.
pub fn interleaved<const N: usize>(
    rounds: usize,
    mut rivals: [&mut dyn FnMut() -> f64; N],
) -> [f64; N] {
    let rounds: Vec<[f64; N]> = (0..rounds)
        .map(|_| rivals.each_mut().map(|rival| rival()))
        .collect();
    std::array::from_fn(|rival| median(rounds.iter().map(|round| round[rival]).collect()))
}

/// Nanoseconds for each of `count` things that `work` does.
pub fn nanos_each(count: usize, work: impl FnOnce()) -> f64 {
    let start = Instant::now();
    work();
    start.elapsed().as_nanos() as f64 / count as f64
}

/// Rounds for rivals made by [`repeated`].
pub const ROUNDS: usize = 31;

/// A rival that gives nanoseconds for one call of `operation`.
pub fn repeated(mut operation: impl FnMut()) -> impl FnMut() -> f64 {
    const CALLS: usize = 200_000;
    move || nanos_each(CALLS, || (0..CALLS).for_each(|_| operation()))
}
