//! The papers' recursions, unrolled into a list of tasks so that a cycle can stop anywhere.

use tomostep_options::Options;
use tomostep_options::choices::Cycle;
use tomostep_options::table::SWEEPS;

#[derive(Clone, Copy, Debug)]
pub struct Schedule {
    cycle: Cycle,
    /// ICD passes at each visit to a level.
    sweeps: usize,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Operation {
    Relax,
    BackProject,
    Gradient,
    /// Takes the finer level's image and gradient.
    Decimate,
    Center,
    /// Works out the correction term.
    LinearTerm,
    /// Takes the coarser level's change as a direction.
    Interpolate,
    Probe,
    Search,
    Step,
}

impl Operation {
    /// An ICD pass both projects and back projects, so either alone is half of one.
    pub fn passes(self) -> f64 {
        match self {
            Self::Relax => 1.0,
            Self::BackProject | Self::Probe => 0.5,
            _ => 0.0,
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Task {
    pub operation: Operation,
    pub level: usize,
}

impl Schedule {
    /// From options in which `cycle` and `sweeps` are settled.
    pub fn new(options: &Options) -> Self {
        let cycle = options.choice().unwrap_or(Cycle::V);
        Self { cycle, sweeps: options.count(SWEEPS).unwrap_or(1) }
    }

    pub(super) fn tasks(self, levels: usize) -> Vec<Task> {
        let mut list = List { tasks: Vec::new(), coarsest: levels - 1, sweeps: self.sweeps };
        match self.cycle {
            Cycle::OneWay => list.one_way(0),
            Cycle::V => list.v(0),
            Cycle::Full => list.full(0),
        }
        list.tasks
    }
}

struct List {
    tasks: Vec<Task>,
    coarsest: usize,
    sweeps: usize,
}

impl List {
    /// Straight to the coarsest grid, relaxing only on the way back (1992, section 3.2).
    fn one_way(&mut self, level: usize) {
        self.correct(level, Self::one_way);
        self.relax(level);
    }

    /// Relaxing on the way down as well (1999, table 1).
    fn v(&mut self, level: usize) {
        if level < self.coarsest {
            self.relax(level);
        }
        self.correct(level, Self::v);
        self.relax(level);
    }

    /// A V from each level in turn, coarsest first (1999, table 2).
    fn full(&mut self, level: usize) {
        self.correct(level, Self::full);
        self.v(level);
    }

    fn relax(&mut self, level: usize) {
        (0..self.sweeps).for_each(|_| self.push(level, &[Operation::Relax]));
    }

    /// Poses the coarser problem, has `solve` work on it, and brings the result back.
    fn correct(&mut self, level: usize, solve: fn(&mut Self, usize)) {
        if level == self.coarsest {
            return;
        }
        // A level that has only just been posed still has the gradient that it was given.
        if self.tasks.last().is_none_or(|task| task.operation != Operation::LinearTerm) {
            self.push(level, &[Operation::BackProject, Operation::Gradient]);
        }
        self.push(level + 1, &[Operation::Decimate, Operation::Center, Operation::LinearTerm]);
        solve(self, level + 1);
        self.push(
            level,
            &[Operation::Interpolate, Operation::Probe, Operation::Search, Operation::Step],
        );
    }

    fn push(&mut self, level: usize, operations: &[Operation]) {
        self.tasks.extend(operations.iter().map(|&operation| Task { operation, level }));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_cycle_relaxes_the_levels_in_its_papers_order() {
        let visits = |cycle| {
            let tasks = Schedule { cycle, sweeps: 1 }.tasks(3).into_iter();
            tasks
                .filter(|task| task.operation == Operation::Relax)
                .map(|task| task.level)
                .collect::<Vec<_>>()
        };
        assert_eq!(visits(Cycle::OneWay), [2, 1, 0]);
        assert_eq!(visits(Cycle::V), [0, 1, 2, 1, 0]);
        assert_eq!(visits(Cycle::Full), [2, 1, 2, 1, 0, 1, 2, 1, 0]);
    }
}
