//! Bilinear interpolation between grids, and its transpose.
//!
//! Coarse pixel i stands over fine pixel 2i, so a grid of any size has a coarser one. Slices
//! are never merged. A *line* is one row of one slice.

use tomostep_geometry::Grid;

/// By default the coarsest grid is the last with at least this many pixels across.
const COARSEST: usize = 16;

/// A grid and its coarser ones: as many as asked for, unless they stop shrinking first.
pub fn pyramid(finest: Grid, levels: Option<usize>) -> Vec<Grid> {
    let coarser = |grid: &Grid| {
        let coarse = halved(grid);
        let is_wanted = levels.is_some() || coarse.rows.max(coarse.columns) >= COARSEST;
        (is_wanted && coarse.pixels() < grid.pixels()).then_some(coarse)
    };
    std::iter::successors(Some(finest), coarser).take(levels.unwrap_or(usize::MAX)).collect()
}

/// An even side ends one fine pixel past the finer grid. A circle that touched that edge would now
/// miss it, and pin pixels that are free. So the overhang is shared between both ends, and the
/// circle grows to match. The shift costs little, as a coarse grid's rays supply only curvature.
fn halved(grid: &Grid) -> Grid {
    let is_circle = grid.support_radius.is_finite();
    let overhang = |count: usize| if is_circle && count.is_multiple_of(2) { 0.5 } else { 0.0 };
    Grid {
        rows: grid.rows / 2 + 1,
        columns: grid.columns / 2 + 1,
        pixel_size: 2.0 * grid.pixel_size,
        origin: grid.position(-overhang(grid.rows), -overhang(grid.columns)),
        support_radius: grid.support_radius
            + overhang(grid.rows.min(grid.columns)) * grid.pixel_size,
        ..*grid
    }
}

/// Along one axis of `length` fine pixels: those that a coarse pixel reaches, with its weight.
pub fn contributors(coarse: usize, length: usize) -> impl Iterator<Item = (usize, f32)> + Clone {
    let all = [((2 * coarse).wrapping_sub(1), 0.5), (2 * coarse, 1.0), (2 * coarse + 1, 0.5)];
    all.into_iter().filter(move |(fine, _)| *fine < length)
}

/// One coarse line of P' `fine`.
pub(super) fn gather([grid, coarse]: [&Grid; 2], fine: &[f32], line: usize, out: &mut [f32]) {
    let (slice, row) = (line / coarse.rows, line % coarse.rows);
    out.fill(0.0);
    for (row, weight) in contributors(row, grid.rows) {
        let values = &fine[(slice * grid.rows + row) * grid.columns..][..grid.columns];
        let mut left = 0.0;
        for (out, pair) in out.iter_mut().zip(values.chunks(2).chain([&[0.0][..]])) {
            let right = pair.get(1).map_or(0.0, |value| 0.5 * value);
            *out += weight * (left + pair[0] + right);
            left = right;
        }
    }
}

/// One coarse line of the local means of `fine`.
pub(super) fn average(grids: [&Grid; 2], fine: &[f32], line: usize, out: &mut [f32]) {
    gather(grids, fine, line, out);
    let share = |index, length| contributors(index, length).map(|(_, weight)| weight).sum::<f32>();
    let down = share(line % grids[1].rows, grids[0].rows);
    for (column, out) in out.iter_mut().enumerate() {
        *out /= down * share(column, grids[0].columns);
    }
}

/// One fine line of P `values`.
pub(super) fn interpolate(
    [grid, coarse]: [&Grid; 2],
    values: &[f32],
    line: usize,
) -> impl Iterator<Item = f32> {
    let (slice, row) = (line / grid.rows, line % grid.rows);
    let [above, below] = [row / 2, row.div_ceil(2)]
        .map(|row| &values[(slice * coarse.rows + row) * coarse.columns..][..coarse.columns]);
    (0..grid.columns).map(move |column| {
        let (left, right) = (column / 2, column.div_ceil(2));
        0.25 * ((above[left] + below[left]) + (above[right] + below[right]))
    })
}

#[cfg(test)]
mod tests {
    use tomostep_base::parallel::dot;

    use super::*;

    #[test]
    fn gathering_is_the_transpose_of_interpolation_at_every_size() {
        for (rows, columns) in [(1, 5), (2, 3), (7, 7), (8, 6), (9, 12)] {
            let [fine, coarse] = pyramid(Grid::centered([2, rows, columns], 1.0), Some(2))[..]
            else {
                panic!("no coarser grid");
            };
            let noise = |grid: Grid| (0..grid.voxels()).map(|k| (k as f32).powi(2).cos()).collect();
            let (x, v): (Vec<f32>, Vec<f32>) = (noise(fine), noise(coarse));
            let lines = (0..2 * rows).flat_map(|line| interpolate([&fine, &coarse], &v, line));
            let (up, mut down): (Vec<f32>, _) = (lines.collect(), v.clone());
            for (line, out) in down.chunks_mut(coarse.columns).enumerate() {
                gather([&fine, &coarse], &x, line, out);
            }
            assert!((dot(&up, &x) - dot(&down, &v)).abs() < 1e-5);
        }
    }

    #[test]
    fn the_papers_grid_has_four_levels() {
        let grids = pyramid(Grid::centered([1, 129, 129], 1.0), None);
        assert_eq!(grids.iter().map(|grid| grid.rows).collect::<Vec<_>>(), [129, 65, 33, 17]);
    }
}
