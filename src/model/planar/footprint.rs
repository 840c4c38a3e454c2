//! The footprint that a 2 x 2 block of pixels casts on the detector, in 16 views at once.
//!
//! A square pixel's footprint is a trapezoid, and a channel's entry of A is the part of it that lies
//! between the channel's edges. Positions are in channels, and channel k ends at k + 1/2.
//! In a fan, the rays through one block are taken as parallel.

use tomostep_base::simd::*;
use tomostep_transmission::Weighting;

/// Keeps the trapezoid's slope finite when a view runs along the grid.
const LEAST_RAMP: f32 = 1e-6;

/// Keeps a pixel beyond the support, which may lie at the source, from dividing by 0.
const LEAST_DEPTH: f32 = 1e-3;

/// How the beam spreads, with lengths in pixels.
#[derive(Clone, Copy, Debug)]
pub(super) struct Optics {
    pub pixel_size: f32,
    /// Channels for each pixel at the axis.
    pub scale: f32,
    pub strip_width: f32,
    pub fan: Option<Fan>,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Fan {
    pub source_distance: f32,
    pub curved: bool,
    /// Weighs each pixel once more by its nearness to the source, as FBP must.
    pub for_fbp: bool,
}

impl Optics {
    /// Whether every pixel's entries of A add up to the same in every view.
    pub fn is_uniform(&self) -> bool {
        self.fan.is_none() && self.strip_width == 1.0
    }

    /// That sum, for a parallel beam.
    pub fn uniform_area(&self) -> f32 {
        self.pixel_size * self.scale
    }
}

/// 16 views of one slice group.
#[derive(Clone, Copy)]
pub(super) struct ViewGroup<S: Simd> {
    pub optics: Optics,
    pub cos: Vector<S>,
    pub sin: Vector<S>,
    pub center: f32,
    /// How many of the 16 are real; the rest repeat the last.
    pub views: usize,
}

#[derive(Clone, Copy)]
pub(super) struct Footprint<S: Simd> {
    /// Where the middle of the block falls.
    pub middle: Vector<S>,
    /// How far that moves for a step of one pixel to the right, and for one down.
    pub rightward: Vector<S>,
    pub downward: Vector<S>,
    /// The area of a pixel's trapezoid: at the middle, and its change for those two steps.
    pub area: [Vector<S>; 3],
    /// Half the width of a pixel's trapezoid.
    half: Vector<S>,
    /// Its height, for unit area.
    height: Vector<S>,
    /// Where it begins, from its middle, times the height.
    foot: Vector<S>,
    /// On that side, the area that the slope cuts off is `(offset * side[0] + side[1])^2`.
    side: [Vector<S>; 2],
    strip_width: f32,
}

/// The steps (right, down) from a block's middle to its pixels, in C order.
const CORNERS: [[f32; 2]; 4] = [[-0.5, -0.5], [0.5, -0.5], [-0.5, 0.5], [0.5, 0.5]];

impl<S: Simd> ViewGroup<S> {
    #[inline(always)]
    pub fn weighted(mut self, weighting: Weighting) -> Self {
        if let Some(fan) = &mut self.optics.fan {
            fan.for_fbp = weighting == Weighting::Fbp;
        }
        self
    }

    /// Where a parallel beam takes the point (x, y), in pixels.
    #[inline(always)]
    pub fn parallel_position(&self, [x, y]: [f32; 2]) -> Vector<S> {
        self.cos.mul_add(x, self.sin * y).mul_add(self.optics.scale, self.center)
    }

    /// The footprint of the block whose middle is at (x, y), in pixels. `UNIFORM` promises that the
    /// optics are, so that the compiler can lift most of this out of a loop over blocks.
    #[inline(always)]
    pub fn footprint<const UNIFORM: bool>(&self, [x, y]: [f32; 2]) -> Footprint<S> {
        let Self { cos, sin, optics, .. } = *self;
        let across = cos.mul_add(x, sin * y);
        let zero = splat(cos.simd, 0.0);
        let Some(fan) = optics.fan.filter(|_| !UNIFORM) else {
            let area = [zero + optics.uniform_area(), zero, zero];
            let middle = self.parallel_position([x, y]);
            return Footprint::new(
                middle,
                [cos * optics.scale, sin * -optics.scale],
                area,
                optics.strip_width,
            );
        };
        let depth = cos.mul_add(y, sin.mul_add(-x, fan.source_distance));
        let nearness = 1.0 / depth.max(fan.source_distance * LEAST_DEPTH);
        let tangent = across * nearness;
        let steps = [tangent.mul_add(sin, cos) * nearness, tangent.mul_sub(cos, sin) * nearness];
        let secant_squared = tangent.mul_add(tangent, 1.0);
        let (secant, cosine_squared) = (secant_squared.sqrt(), 1.0 / secant_squared);
        let focus = optics.scale * fan.source_distance;
        let (position, gain, bend) = match fan.curved {
            false => (tangent, zero + focus, tangent * cosine_squared),
            true => (
                arctangent(tangent / (secant + 1.0)) * 2.0,
                cosine_squared * focus,
                -tangent * cosine_squared,
            ),
        };
        let (mut area, mut falloff) = (gain * secant * nearness * optics.pixel_size, nearness);
        if fan.for_fbp {
            (area, falloff) = (area * nearness * fan.source_distance, falloff * 2.0);
        }
        let growth = [bend.mul_add(steps[0], sin * falloff), bend.mul_add(steps[1], cos * falloff)];
        Footprint::new(
            position.mul_add(focus, self.center),
            [steps[0] * gain, steps[1] * gain],
            [area, area * growth[0], area * growth[1]],
            optics.strip_width,
        )
    }
}

impl<S: Simd> Footprint<S> {
    #[inline(always)]
    fn new(
        middle: Vector<S>,
        [rightward, downward]: [Vector<S>; 2],
        area: [Vector<S>; 3],
        strip_width: f32,
    ) -> Self {
        let long = rightward.abs().max(downward.abs());
        let ramp = rightward.abs().min(downward.abs()).max(LEAST_RAMP);
        let (half, height) = ((long + ramp) * 0.5, 1.0 / long);
        let (foot, steepness) = (-half * height, -(long / (ramp + ramp)).sqrt());
        let side = [steepness, (foot + 1.0) * steepness];
        Self { middle, rightward, downward, area, half, height, foot, side, strip_width }
    }

    #[inline(always)]
    pub fn moved_to(self, middle: Vector<S>) -> Self {
        Self { middle, ..self }
    }

    /// One view in all lanes.
    #[inline(always)]
    pub fn of_view(&self, view: usize) -> Self {
        self.map(
            #[inline(always)]
            |vector| splat(vector.simd, vector[view % LANES]),
        )
    }

    #[inline(always)]
    pub fn part(&self, part: Part) -> Self {
        self.map(
            #[inline(always)]
            |vector| part.of(vector),
        )
    }

    #[inline(always)]
    fn map(&self, change: impl Fn(&Vector<S>) -> Vector<S>) -> Self {
        Self {
            middle: change(&self.middle),
            rightward: change(&self.rightward),
            downward: change(&self.downward),
            area: [change(&self.area[0]), change(&self.area[1]), change(&self.area[2])],
            half: change(&self.half),
            height: change(&self.height),
            foot: change(&self.foot),
            side: [change(&self.side[0]), change(&self.side[1])],
            strip_width: self.strip_width,
        }
    }

    /// The footprint of the block turned so that its pixel at this row and column comes first.
    #[inline(always)]
    pub fn mirrored(self, [row, column]: [usize; 2]) -> Self {
        let [down, right] = [[1.0, -1.0][row % 2], [1.0, -1.0][column % 2]];
        let [area, by_right, by_down] = self.area;
        Self {
            rightward: self.rightward * right,
            downward: self.downward * down,
            area: [area, by_right * right, by_down * down],
            ..self
        }
    }

    /// How far from `middle` the edges of the block's window can be. It holds the whole footprint, and
    /// a channel to spare before the last pixel's and after the first pixel's.
    #[inline(always)]
    pub fn reach(&self) -> Vector<S> {
        let disorder = at_least_zero(-self.rightward) + at_least_zero(-self.downward);
        (self.half + self.half).max(disorder + 1.0) + (self.strip_width - 1.0) / 2.0
    }

    /// The first channel of that window.
    #[inline(always)]
    pub fn first_channel(&self) -> Vector<S> {
        (self.middle + (0.5 - self.reach())).floor()
    }

    /// The share of a pixel's trapezoid from its middle on to a point, which is `offset` over the
    /// height short of the middle.
    #[inline(always)]
    fn share_to(&self, offset: Vector<S>) -> Vector<S> {
        let inside = nearer_zero(minus_magnitude(offset), self.foot);
        let cut = at_least_zero(inside.mul_add(self.side[0], self.side[1]));
        times_sign(cut.mul_add(cut, inside), offset)
    }

    /// The share that a channel sees, whose middle is `offset` from the pixel's.
    #[inline(always)]
    pub fn share_seen(&self, offset: Vector<S>) -> Vector<S> {
        let half = self.strip_width / 2.0;
        (self.share_to((offset - half) * self.height)
            - self.share_to((offset + half) * self.height))
            * self.strip_width.recip()
    }

    /// One of the four pixels, in C order.
    #[inline(always)]
    pub fn pixel(self, pixel: usize) -> PixelFootprint<S> {
        let [right, down] = CORNERS[pixel];
        let offset = self.rightward.mul_add(right, self.downward * down);
        PixelFootprint {
            block: self,
            offset,
            area: self.area[0] + self.area[1].mul_add(right, self.area[2] * down),
        }
    }

    /// From half a channel past the block's middle to each pixel's middle, times the height.
    #[inline(always)]
    pub fn corners(&self) -> [Vector<S>; 4] {
        let half = self.height * 0.5;
        let (sum, difference) = (self.rightward + self.downward, self.rightward - self.downward);
        [
            (-sum).mul_sub(half, half),
            difference.mul_sub(half, half),
            (-difference).mul_sub(half, half),
            sum.mul_sub(half, half),
        ]
    }

    /// The running sums along the detector, from a channel that is `distance` before the middle, and no later than the
    /// first that sees the block.
    #[inline(always)]
    pub fn running_sums<const UNIFORM: bool>(
        self,
        corners: [Vector<S>; 4],
        distance: Vector<S>,
    ) -> RunningSums<S, UNIFORM> {
        let sums = [splat(distance.simd, 0.0); 4];
        let mut running = RunningSums { footprint: self, offsets: corners, areas: sums, sums };
        for (pixel, corner) in corners.into_iter().enumerate() {
            running.offsets[pixel] = distance.mul_add(self.height, corner);
            running.areas[pixel] = self.pixel(pixel).area;
        }
        running
    }
}

pub(super) struct PixelFootprint<S: Simd> {
    block: Footprint<S>,
    /// From the block's middle to the pixel's.
    offset: Vector<S>,
    area: Vector<S>,
}

impl<S: Simd> PixelFootprint<S> {
    #[inline(always)]
    pub fn first_channel(&self) -> Vector<S> {
        (self.block.middle + self.offset - self.block.half + (1.0 - self.block.strip_width / 2.0))
            .floor()
    }

    /// No view sees the pixel in more channels than this.
    #[inline(always)]
    pub fn width(&self) -> f32 {
        (2.0 * self.block.half.reduce_max() + self.block.strip_width).ceil()
    }

    /// A channel's entry of A.
    #[inline(always)]
    pub fn entry(&self, channel: Vector<S>) -> Vector<S> {
        self.block.share_seen(channel - self.block.middle - self.offset) * self.area
    }
}

/// Yields each pixel's entries of A summed up to one channel after another. If `UNIFORM`, they are
/// in units of [`Optics::uniform_area`].
pub(super) struct RunningSums<S: Simd, const UNIFORM: bool> {
    footprint: Footprint<S>,
    /// From the upper edge of the next channel to each pixel's middle, times the height.
    offsets: [Vector<S>; 4],
    areas: [Vector<S>; 4],
    sums: [Vector<S>; 4],
}

impl<S: Simd, const UNIFORM: bool> RunningSums<S, UNIFORM> {
    /// Tells the compiler what the caller knows.
    #[inline(always)]
    pub fn with_unit_strips(mut self) -> Self {
        self.footprint.strip_width = 1.0;
        self
    }

    #[inline(always)]
    pub fn next(&mut self, pixel: usize) -> Vector<S> {
        let (footprint, edge, area) = (&self.footprint, self.offsets[pixel], self.areas[pixel]);
        self.offsets[pixel] -= footprint.height;
        if UNIFORM {
            footprint.share_to(edge) + 0.5
        } else if footprint.strip_width == 1.0 {
            footprint.share_to(edge).mul_add(area, area * 0.5)
        } else {
            let share = footprint.share_seen(edge / footprint.height + 0.5);
            self.sums[pixel] = share.mul_add(area, self.sums[pixel]);
            self.sums[pixel]
        }
    }

    #[inline(always)]
    pub fn after(mut self, channels: usize) -> Self {
        if UNIFORM || self.footprint.strip_width == 1.0 {
            for offset in &mut self.offsets {
                *offset = self.footprint.height.mul_add(-(channels as f32), *offset);
            }
        } else {
            for _ in 0..channels {
                for pixel in 0..4 {
                    self.next(pixel);
                }
            }
        }
        self
    }

    /// The sum through the last channel, which takes all that is left.
    #[inline(always)]
    pub fn last(&mut self, pixel: usize) -> Vector<S> {
        if UNIFORM {
            splat(self.footprint.height.simd, 1.0)
        } else if self.footprint.strip_width == 1.0 {
            self.areas[pixel]
        } else {
            self.next(pixel)
        }
    }
}

/// For |z| <= 1, to 1e-7.
#[inline(always)]
fn arctangent<S: Simd>(z: Vector<S>) -> Vector<S> {
    const SERIES: [f32; 9] = [
        0.0027662835,
        -0.015731249,
        0.042137623,
        -0.07456855,
        0.10618371,
        -0.14197798,
        0.19991872,
        -0.33333036,
        1.0,
    ];
    polynomial(z * z, SERIES) * z
}
