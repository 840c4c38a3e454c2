//! Cutting a virtual dataset's mapping into boxes that are boxes of its source too.
//!
//! A mapping pairs the elements of two selections in C order, whatever their shapes.

use std::sync::Arc;

use crate::input::hdf::selection::Indices;

#[derive(Clone, Debug)]
pub(super) struct Region {
    pub start: Vec<usize>,
    pub size: Vec<usize>,
    pub source_start: Vec<usize>,
    /// Each axis along which the region extends, and the source's axis that it follows.
    pub pairs: Arc<[(usize, usize)]>,
}

#[derive(Debug, PartialEq)]
pub(super) enum Refusal {
    SizesDiffer,
    TooMany,
}

/// One selection, and some of its axes that are run through together.
#[derive(Clone, Copy)]
struct Side<'a> {
    indices: &'a [Indices],
    axes: &'a [usize],
}

/// Elements that are consecutive along the last axis of both sides.
struct Run {
    start: Vec<usize>,
    source_start: Vec<usize>,
    length: usize,
}

/// `budget` counts down the regions that may yet be made.
pub(super) fn cut(
    to: &[Indices],
    from: &[Indices],
    budget: &mut usize,
) -> Result<Vec<Region>, Refusal> {
    if to.iter().chain(from).any(|axis| axis.present.is_empty()) {
        return Ok(Vec::new());
    }
    let long = |all: &[Indices]| (0..all.len()).filter(|&axis| all[axis].count != 1).collect();
    let (axes, source_axes): (Vec<_>, Vec<_>) = (long(to), long(from));
    let groups =
        group(Side { indices: to, axes: &axes }, Side { indices: from, axes: &source_axes })?;
    let last_axes =
        |(to, from): &(Side<'_>, Side<'_>)| Some((*to.axes.last()?, *from.axes.last()?));
    let first = |all: &[Indices]| all.iter().map(|axis| axis.present[0]).collect();
    let mut regions = vec![Region {
        start: first(to),
        size: vec![1; to.len()],
        source_start: first(from),
        pairs: groups.iter().filter_map(last_axes).collect(),
    }];
    for sides @ &(to, from) in &groups {
        let Some((last, _)) = last_axes(sides) else { continue };
        let runs = runs(to, from, *budget / regions.len().max(1))?;
        let along = |region: &Region, run: &Run| {
            let mut region = region.clone();
            to.axes.iter().zip(&run.start).for_each(|(&axis, &at)| region.start[axis] = at);
            let source = from.axes.iter().zip(&run.source_start);
            source.for_each(|(&axis, &at)| region.source_start[axis] = at);
            region.size[last] = run.length;
            region
        };
        regions = regions.iter().flat_map(|it| runs.iter().map(|run| along(it, run))).collect();
    }
    *budget = budget.checked_sub(regions.len()).ok_or(Refusal::TooMany)?;
    Ok(regions)
}

/// Splits both sides into the smallest groups of axes that have equally many elements.
fn group<'a>(mut to: Side<'a>, mut from: Side<'a>) -> Result<Vec<(Side<'a>, Side<'a>)>, Refusal> {
    let mut groups = Vec::new();
    while !to.axes.is_empty() || !from.axes.is_empty() {
        let (mut taken, mut source_taken) = (1, 1);
        while taken <= to.axes.len() && source_taken <= from.axes.len() {
            match to.last(taken).count().cmp(&from.last(source_taken).count()) {
                std::cmp::Ordering::Equal => break,
                std::cmp::Ordering::Less => taken += 1,
                std::cmp::Ordering::Greater => source_taken += 1,
            }
        }
        if taken > to.axes.len() || source_taken > from.axes.len() {
            // A source may be short of frames, or have more; any other difference is a mistake.
            let is_frames = |side: Side<'_>| side.axes.iter().all(|&axis| axis == 0);
            if !is_frames(to) || !is_frames(from) {
                return Err(Refusal::SizesDiffer);
            }
            (taken, source_taken) = (to.axes.len(), from.axes.len());
        }
        groups.push((to.last(taken), from.last(source_taken)));
        to.axes = &to.axes[..to.axes.len() - taken];
        from.axes = &from.axes[..from.axes.len() - source_taken];
    }
    Ok(groups)
}

fn runs(to: Side<'_>, from: Side<'_>, most: usize) -> Result<Vec<Run>, Refusal> {
    let (mut runs, mut rank) = (Vec::new(), 0usize);
    for _ in 0..=most {
        let (Some((start, length)), Some((source_start, source_length))) =
            (to.run_at(rank, 1), from.run_at(rank, 1))
        else {
            return Ok(runs);
        };
        let length = match (start, source_start) {
            (Some(start), Some(source_start)) => {
                // Doubling keeps a long run on one side from being walked for each short one.
                let shared =
                    |reach| Some(to.run_at(rank, reach)?.1.min(from.run_at(rank, reach)?.1));
                let mut reach = 2;
                while shared(reach) == Some(reach) {
                    reach *= 2;
                }
                let length = shared(reach).unwrap_or(1);
                runs.push(Run { start, source_start, length });
                length
            }
            (None, _) => length,
            (_, None) => source_length,
        };
        rank = rank.saturating_add(length);
    }
    Err(Refusal::TooMany)
}

impl Side<'_> {
    fn last(self, count: usize) -> Self {
        Self { axes: &self.axes[self.axes.len() - count..], ..self }
    }

    fn count(self) -> usize {
        self.axes.iter().map(|&axis| self.indices[axis].count).fold(1, usize::saturating_mul)
    }

    /// The indices of the element of this rank, and how many in a row follow from it, up to
    /// `reach`. For one that the dataset lacks, no indices, and the rest of its row.
    fn run_at(self, mut rank: usize, reach: usize) -> Option<(Option<Vec<usize>>, usize)> {
        let mut places = vec![0; self.axes.len()];
        for (place, &axis) in places.iter_mut().zip(self.axes).rev() {
            let count = self.indices[axis].count;
            (*place, rank) = (rank % count, rank / count);
        }
        if rank > 0 || places[0] >= self.indices[self.axes[0]].present.len() {
            return None;
        }
        let (row, at) = (&self.indices[*self.axes.last()?], *places.last()?);
        let index =
            |(&axis, &place): (&usize, &usize)| self.indices[axis].present.get(place).copied();
        let Some(start) = self.axes.iter().zip(&places).map(index).collect() else {
            return Some((None, row.count - at));
        };
        let steps = row.present[at..].windows(2).take(reach - 1);
        Some((Some(start), 1 + steps.take_while(|pair| pair[0] + 1 == pair[1]).count()))
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use rand::seq::SliceRandom;
    use rand::{Rng, SeedableRng};
    use rand_pcg::Pcg64;

    use super::*;

    /// 24 elements in a random shape, with random gaps.
    fn selection(random: &mut Pcg64) -> Vec<Indices> {
        let mut factors = [2, 2, 2, 3, 1];
        factors.shuffle(random);
        let mut counts = vec![1; random.random_range(1..5)];
        for factor in factors {
            let axis = random.random_range(0..counts.len());
            counts[axis] *= factor;
        }
        let axis = |count| {
            let mut at = 0;
            let mut next = |_| {
                at += 1 + usize::from(random.random_bool(0.2));
                at
            };
            Indices { count, present: (0..count).map(&mut next).collect() }
        };
        counts.into_iter().map(axis).collect()
    }

    fn elements(axes: impl Iterator<Item = Vec<usize>>) -> Vec<Vec<usize>> {
        axes.fold(vec![Vec::new()], |all, axis| {
            all.iter().flat_map(|it| axis.iter().map(|&at| [it, &[at][..]].concat())).collect()
        })
    }

    #[test]
    fn regions_pair_the_elements_of_any_two_selections_in_c_order() {
        let mut random = Pcg64::seed_from_u64(4);
        for _ in 0..2000 {
            let (to, from) = (selection(&mut random), selection(&mut random));
            let all = |side: &[Indices]| elements(side.iter().map(|axis| axis.present.clone()));
            let expected: BTreeMap<_, _> = all(&to).into_iter().zip(all(&from)).collect();
            let mut found = BTreeMap::new();
            for Region { start, size, source_start, pairs } in cut(&to, &from, &mut 24).unwrap() {
                let spans = start.iter().zip(size).map(|(&at, size)| (at..at + size).collect());
                for index in elements(spans) {
                    let mut source = source_start.clone();
                    pairs
                        .iter()
                        .for_each(|&(axis, along)| source[along] += index[axis] - start[axis]);
                    assert_eq!(found.insert(index, source), None);
                }
            }
            assert_eq!(found, expected);
        }
    }
}
