//! The paper's sorted-neighbor rule for the best value of a segment.

use tomostep_base::Result;
use tomostep_base::memory::reserved;

/// The neighbors that there is room for.
const ROOM: usize = 1 << 16;

/// Keeps the minimum finite for a segment that no ray sees.
const LEAST_CURVATURE: f64 = 1e-30;

#[derive(Clone, Copy)]
struct Neighbor {
    value: f32,
    weight: f64,
}

/// The values next to a segment, each with the weight b of its pairs.
pub(super) struct Neighbors(Vec<Neighbor>);

impl Neighbors {
    pub const BYTES: usize = ROOM * size_of::<Neighbor>();

    pub fn new() -> Result<Self> {
        Ok(Self(reserved(ROOM)?))
    }

    pub fn clear(&mut self) {
        self.0.clear();
    }

    /// When room runs out, the values farthest from the segment's `own` are drawn in. That changes
    /// the cost only beyond them, and only upward.
    pub fn add(&mut self, value: f32, weight: f32, own: f32) {
        if self.0.len() == ROOM {
            self.sort();
            let (middle, reach) = (self.0.partition_point(|other| other.value < own), ROOM / 4);
            let low = self.0[middle.saturating_sub(reach)].value;
            let high = self.0[(middle + reach).min(self.0.len() - 1)].value;
            self.0.iter_mut().for_each(|other| other.value = other.value.clamp(low, high));
            self.sort();
        }
        self.0.push(Neighbor { value, weight: f64::from(weight) });
    }

    fn sort(&mut self) {
        self.0.sort_unstable_by(|a, b| a.value.total_cmp(&b.value));
        self.0.dedup_by(|later, kept| {
            let is_same = later.value == kept.value;
            kept.weight += if is_same { later.weight } else { 0.0 };
            is_same
        });
    }

    /// The paper's equation 8: the minimum of a parabola about `old` plus the total variation.
    pub fn minimum(&mut self, old: f32, slope: f64, curvature: f64, beta: f64) -> f32 {
        self.sort();
        // Where the slope of the cost is 0, between two neighboring values.
        let stationary = |prior_slope: f64| {
            (f64::from(old) - (slope + beta * prior_slope) / curvature.max(LEAST_CURVATURE)) as f32
        };
        // The slope of the total variation: the neighbors' weight below, less that above.
        let mut prior_slope = -self.0.iter().map(|neighbor| neighbor.weight).sum::<f64>();
        let mut passed = f32::NEG_INFINITY;
        for neighbor in &self.0 {
            if stationary(prior_slope) <= neighbor.value {
                break;
            }
            (prior_slope, passed) = (prior_slope + 2.0 * neighbor.weight, neighbor.value);
        }
        stationary(prior_slope).max(passed)
    }

    /// The change in the total variation.
    pub fn change(&self, old: f32, new: f32) -> f64 {
        let distance = |a: f32, b: f32| (f64::from(a) - f64::from(b)).abs();
        self.0
            .iter()
            .map(|other| other.weight * (distance(new, other.value) - distance(old, other.value)))
            .sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_value_costs_less_than_the_minimum_however_many_neighbors_there_are() {
        for (count, slope) in [(0, 1.0), (3, -9.0), (7, 0.5), (7, 40.0), (3 * ROOM, 2e4)] {
            let values: Vec<f32> = (0..count).map(|index| (index as f32 * 1.7).sin()).collect();
            let mut neighbors = Neighbors::new().unwrap();
            values.iter().for_each(|value| neighbors.add(*value, 0.5, 0.1));
            assert_eq!(neighbors.0.capacity(), ROOM);
            let cost = |x: f64| {
                let variation: f64 = values.iter().map(|value| (x - f64::from(*value)).abs()).sum();
                (slope + 2.0 * (x - 0.1)) * (x - 0.1) + 3.0 * 0.5 * variation
            };
            let best = f64::from(neighbors.minimum(0.1, slope, 4.0, 3.0));
            assert!(cost(best) < cost(best - 1e-4) && cost(best) < cost(best + 1e-4), "{count}");
        }
    }
}
