//! Zingers and gamma spots: rays that are far brighter than all around them, in one view only.

use tomostep_base::photons::UNUSABLE;

use crate::rays::{View, interpolate_unusable};

/// A spot stands this many standard deviations above its surroundings.
const DEVIATIONS: f32 = 6.0;

/// The rays that one is compared with.
#[derive(Clone, Copy)]
struct Surroundings {
    /// They reach this many channels to each side; in its own view they start at `gap`.
    reach: usize,
    gap: usize,
    /// So many of them may be spots themselves.
    other_spots: usize,
}

/// For a spot of several pixels; and for a lone one on the object's steep flank.
const WIDE: Surroundings = Surroundings { reach: 5, gap: 3, other_spots: 2 };
const CLOSE: Surroundings = Surroundings { reach: 2, gap: 1, other_spots: 0 };

/// Within the object, a spot also stands this many times the surroundings' own spread above them.
const SPREADS: f32 = 2.0;

/// Views are alike where they differ by less than this share of a spot's height.
const ALIKE_SHARE: f32 = 0.3;

/// What is bright in this many rows on end is a crack, seen edge-on.
const CRACK_ROWS: usize = 4;

/// Takes the weight from the spots of one view, and counts them. `others` are up to two views
/// next to it; `least` is the least line integral by which a spot stands out. Allocates nothing.
pub(crate) fn reject(
    counts: &mut [f32],
    lines: &mut [f32],
    channels: usize,
    others: [Option<View>; 2],
    least: f32,
) -> usize {
    let Some([before, after]) =
        others[0].or(others[1]).zip(others[1].or(others[0])).map(<[_; 2]>::from)
    else {
        return 0;
    };
    let mut found = 0;
    for start in (0..counts.len()).step_by(channels).filter(|_| channels > 2 * WIDE.reach) {
        let (row, earlier) = (start..start + channels, found);
        for block in row.clone().step_by(BLOCK).map(|first| first..row.end.min(first + BLOCK)) {
            // Most blocks have no ray that is brighter than even one of the other views.
            let darker = before.lines[block.clone()].iter().zip(&after.lines[block.clone()]);
            let own = lines[block.clone()].iter().zip(&counts[block.clone()]);
            let stands_out = |((a, b), (line, count)): ((&f32, &f32), (&f32, &f32))| {
                is_notable(if a > b { a } else { b } - line, *count, least)
            };
            if !darker.zip(own).fold(false, |any, ray| any | stands_out(ray)) {
                continue;
            }
            for ray in block {
                let own = View { counts, lines };
                if (Place { own, others: [before, after], start, channels, ray }).is_spot(least) {
                    counts[ray] = UNUSABLE;
                    found += 1;
                }
            }
        }
        if found > earlier {
            interpolate_unusable(&counts[row.clone()], &mut lines[row]);
        }
    }
    found
}

/// Rays that are passed over together.
const BLOCK: usize = 16;

fn is_notable(excess: f32, count: f32, least: f32) -> bool {
    (excess > least) & (excess * excess * count > DEVIATIONS * DEVIATIONS)
}

struct Place<'a> {
    own: View<'a>,
    others: [View<'a>; 2],
    /// Of its row.
    start: usize,
    channels: usize,
    ray: usize,
}

impl Place<'_> {
    fn is_spot(&self, least: f32) -> bool {
        let (line, count) = (self.own.lines[self.ray], self.own.counts[self.ray]);
        let [left, right] = [self.near(WIDE.gap).start, self.near(WIDE.gap).end - 1];
        let [before, after] = self.others.map(|view| view.lines[self.ray]);
        let nearest = [before, after, self.own.lines[left], self.own.lines[right]];
        let exceeded = nearest.into_iter().filter(|other| is_notable(other - line, count, least));
        if exceeded.count() < 3 - usize::from(left == self.ray || right == self.ray) {
            return false;
        }
        [WIDE, CLOSE].into_iter().any(|surroundings| self.stands_above(surroundings, least))
    }

    fn stands_above(&self, surroundings: Surroundings, least: f32) -> bool {
        let (line, count) = (self.own.lines[self.ray], self.own.counts[self.ray]);
        let Some([bright, middle]) = self.levels(surroundings) else { return false };
        // However rough the object, no ray is brighter than the open beam.
        let expected = (bright - SPREADS * (middle - bright)).max(bright.min(0.0));
        let excess = expected - line;
        // The square root of a count has a deviation of 1/2 at any dose.
        let deviations = -2.0 * count.sqrt() * (-excess / 2.0).exp_m1();
        let halfway = line.midpoint(bright);
        let is_beyond_beam = is_notable(-line, count, least);
        excess > least
            && deviations > DEVIATIONS
            && !self.lasts(halfway)
            && (is_beyond_beam || !self.is_crack(halfway) && self.are_views_alike(excess))
    }

    fn near(&self, reach: usize) -> std::ops::Range<usize> {
        let end = (self.ray + reach + 1).min(self.start + self.channels);
        self.ray.saturating_sub(reach).max(self.start)..end
    }

    /// The line integrals of one of the brightest rays around, and of the median one.
    fn levels(&self, Surroundings { reach, gap, other_spots }: Surroundings) -> Option<[f32; 2]> {
        let (mut lines, mut count) = ([0.0f32; 3 * (2 * WIDE.reach + 1)], 0);
        for ray in self.near(reach) {
            let own = Some(self.own).filter(|_| ray.abs_diff(self.ray) >= gap);
            for view in self.others.into_iter().chain(own).filter(|view| view.counts[ray] >= 0.0) {
                lines[count] = view.lines[ray];
                count += 1;
            }
        }
        lines[..count].sort_unstable_by(f32::total_cmp);
        (count > 8).then(|| [lines[other_spots], lines[count / 2]])
    }

    /// Whether another view shows what this one does beside it. If not, they say nothing of it.
    fn are_views_alike(&self, excess: f32) -> bool {
        let beside = || self.near(WIDE.reach).filter(|ray| ray.abs_diff(self.ray) >= WIDE.gap);
        self.others.iter().any(|view| {
            let is_alike =
                |&ray: &usize| (view.lines[ray] - self.own.lines[ray]).abs() < ALIKE_SHARE * excess;
            3 * beside().filter(is_alike).count() >= 2 * beside().count()
        })
    }

    /// Whether both other views are as bright near it.
    fn lasts(&self, level: f32) -> bool {
        let is_bright = |view: &View| self.near(WIDE.gap - 1).any(|ray| view.lines[ray] < level);
        self.others.iter().all(is_bright)
    }

    fn is_crack(&self, level: f32) -> bool {
        let (lines, rows) = (self.own.lines, self.own.lines.len() / self.channels);
        let is_bright = |line: &&f32| **line < level;
        let below = lines[self.ray..].iter().step_by(self.channels).take(CRACK_ROWS);
        let above = lines[..=self.ray].iter().rev().step_by(self.channels).take(CRACK_ROWS);
        let run = below.take_while(is_bright).count() + above.take_while(is_bright).count() - 1;
        rows > 1 && run >= CRACK_ROWS.min(rows)
    }
}
