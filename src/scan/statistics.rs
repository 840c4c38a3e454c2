//! Small statistics that need no allocation.

/// The value below which this share of the values lies; NaN if there are none. Reorders them.
pub(super) fn quantile<T: Copy + Into<f64>>(values: &mut [T], share: f64) -> f64 {
    if values.is_empty() {
        return f64::NAN;
    }
    let rank = (share * (values.len() - 1) as f64).round() as usize;
    (*values.select_nth_unstable_by(rank, |a, b| (*a).into().total_cmp(&(*b).into())).1).into()
}

/// The standard deviation of normal values about 0, from the median of their magnitudes.
pub(super) fn robust_deviation<T: Copy + Into<f64>>(magnitudes: &mut [T]) -> f64 {
    1.4826 * quantile(magnitudes, 0.5)
}

/// The mean of the finite values; NaN if there are none.
pub(super) fn mean<T: Into<f64>>(values: impl IntoIterator<Item = T>) -> f64 {
    let finite = values.into_iter().map(Into::into).filter(|value| value.is_finite());
    let (sum, count) = finite.fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    sum / count
}

/// At most `most` indices, spread evenly over `0..length`.
pub(super) fn spread(length: usize, most: usize) -> impl ExactSizeIterator<Item = usize> + Clone {
    let count = length.min(most);
    (0..count).map(move |index| (2 * index + 1) * length / (2 * count))
}
