//! How much of the space of lines each ray stands for.
//!
//! A view stands for the angles nearer to it than to any other. Every line is also seen from the
//! opposite side, if the scan went there and the detector reaches that far; the two rays then
//! share it, smoothly. That covers half turns, short fans, several turns and half-field turns.

use std::f64::consts::{PI, TAU};

use tomostep_base::Result;
use tomostep_base::memory::{filled, reserved};
use tomostep_geometry::Scanner;

use crate::Layout;

/// A view stands for no more than this many typical gaps on either side.
const WIDEST_CELL: f64 = 3.0;

/// The arc's ends fade over this angle.
const FADE: f64 = 0.2;

/// The arc has ends if its widest gap is this many times the next.
const OPEN_GAP: f64 = 1.5;

/// A detector is one-sided if its short side is less than this share of its long side.
const LOPSIDED: f32 = 0.9;

pub struct Coverage {
    /// The angles of the present views, from 0 to 2 pi, and their slots.
    sorted: Vec<(f64, usize)>,
    /// For each slot, its angle and the angles that it stands for.
    cells: Vec<(f64, f32)>,
    /// The start and length of the arc that was scanned, unless it is a whole turn.
    arc: Option<(f64, f64)>,
    /// The offset of the detector's nearer end from the axis, if it is one-sided.
    short_end: Option<f32>,
}

impl Coverage {
    pub fn new(views: usize) -> Result<Self> {
        Ok(Self {
            sorted: reserved(views)?,
            cells: filled(views, (0.0, 0.0))?,
            arc: None,
            short_end: None,
        })
    }

    pub fn bytes(views: usize) -> usize {
        views * (size_of::<(f64, usize)>() + size_of::<(f64, f32)>())
    }

    pub fn measure(
        &mut self,
        scanner: &Scanner,
        layout: &Layout,
        has_view: impl Fn(usize) -> bool,
    ) {
        let ends =
            [-0.5 - scanner.center as f32, scanner.channels as f32 - 0.5 - scanner.center as f32];
        let [short, long] = if ends[0].abs() < ends[1].abs() { ends } else { [ends[1], ends[0]] };
        self.short_end =
            (short.abs() < LOPSIDED * long.abs()).then_some(short.abs().max(1.0).copysign(-long));

        self.cells.fill((0.0, 0.0));
        self.sorted.clear();
        let views = (0..layout.views()).filter(|&view| has_view(view));
        self.sorted
            .extend(views.map(|view| (scanner.angles[view].rem_euclid(TAU), layout.slots[view])));
        self.sorted.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        let (sorted, count) = (&self.sorted, self.sorted.len());
        let gap = |index: usize| {
            sorted.get(index + 1).map_or(sorted[0].0 + TAU, |next| next.0) - sorted[index].0
        };
        let Some(widest) = (0..count).max_by(|&a, &b| gap(a).total_cmp(&gap(b))) else { return };
        let others = || (0..count).filter(|&index| index != widest).map(gap);
        let next_widest = others().fold(0.0, f64::max);
        // Weighing gaps by their size ignores repeated views; the two widest may be wedges.
        let [sum, squares] = [1, 2].map(|power| {
            others().map(|gap| gap.powi(power)).sum::<f64>() - next_widest.powi(power)
        });
        let typical = if sum > 1e-6 { squares / sum } else { next_widest.max(1e-6) };
        let is_open = gap(widest) > OPEN_GAP * next_widest;
        self.arc = is_open
            .then(|| (sorted[(widest + 1) % count].0 - typical / 2.0, TAU - gap(widest) + typical));

        let half = |index: usize| match is_open && index == widest {
            true => typical / 2.0,
            false => (gap(index) / 2.0).min(WIDEST_CELL * typical),
        };
        let mut start = 0;
        for repeats in sorted.chunk_by(|a, b| b.0 - a.0 < 1e-9) {
            let cell = half((start + count - 1) % count) + half(start + repeats.len() - 1);
            for &(angle, slot) in repeats {
                self.cells[slot] = (angle, (cell / repeats.len() as f64) as f32);
            }
            start += repeats.len();
        }
    }

    /// Whether the arc falls short of seeing every line by more than a few views.
    pub fn leaves_wedge(&self, scanner: &Scanner) -> bool {
        let fan = 2.0 * scanner.ray(scanner.channels as f64 / 2.0).0.abs();
        let needed = if self.short_end.is_some() { TAU } else { PI + fan };
        let few = WIDEST_CELL / self.sorted.len().max(1) as f64;
        self.arc.is_some_and(|(_, length)| length * (1.0 + few) < needed)
    }

    /// The angle that a ray stands for. It is `offset` channels from the axis, and turned by `turn`
    /// from its view. `latest` spares the work on angles while the turn stays the same.
    #[inline]
    pub fn share(
        &self,
        slot: usize,
        turn: f64,
        offset: f32,
        latest: &mut Option<(f64, [f32; 2])>,
    ) -> f32 {
        let (angle, cell) = self.cells[slot];
        let [own, opposite] = match *latest {
            Some((known, presence)) if known == turn => presence,
            _ => {
                latest
                    .insert((
                        turn,
                        [angle, angle + PI + 2.0 * turn].map(|angle| self.in_arc(angle)),
                    ))
                    .1
            }
        };
        let own = (own * self.on_detector(offset)).max(1e-12);
        cell * own / (own + opposite * self.on_detector(-offset))
    }

    #[inline]
    fn in_arc(&self, angle: f64) -> f32 {
        self.arc.map_or(1.0, |(start, length)| {
            let along = (angle - start).rem_euclid(TAU);
            smooth_step((along.min(length - along) / FADE) as f32)
        })
    }

    /// How fully a ray counts, `offset` channels from the axis: less toward a short side.
    #[inline]
    pub fn on_detector(&self, offset: f32) -> f32 {
        self.short_end.map_or(1.0, |end| smooth_step(1.0 - offset / end))
    }
}

/// Rises from 0 to 1 between the two, with level ends.
#[inline]
pub fn smooth_step(x: f32) -> f32 {
    let x = x.clamp(0.0, 1.0);
    x * x * (3.0 - 2.0 * x)
}
