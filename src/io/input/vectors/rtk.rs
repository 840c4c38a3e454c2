//! RTK's geometry XML, as twelve numbers for each view.

use quick_xml::events::Event;
use tomostep_base::{Result, ensure, error};

use crate::input::list::text::number;
use crate::input::panel::Panel;

const ROOT: &str = "RTKThreeDCircularGeometry";
const MOST_VIEWS: usize = 1 << 20;

/// The elements that place a view, in the order of [`Values`].
const ELEMENTS: [&str; 10] = [
    "GantryAngle",
    "OutOfPlaneAngle",
    "InPlaneAngle",
    "SourceToIsocenterDistance",
    "SourceToDetectorDistance",
    "SourceOffsetX",
    "SourceOffsetY",
    "ProjectionOffsetX",
    "ProjectionOffsetY",
    "RadiusCylindricalDetector",
];

type Values = [Option<f64>; ELEMENTS.len()];

/// Angles are in degrees.
struct Projection {
    gantry_angle: f64,
    out_of_plane_angle: f64,
    in_plane_angle: f64,
    source_distance: f64,
    /// From the source; 0 in a parallel beam.
    detector_distance: f64,
    source_offset: [f64; 2],
    detector_offset: [f64; 2],
    /// 0 for a flat detector.
    radius: f64,
}

/// It has at least one view.
pub(crate) struct RtkGeometry {
    projections: Vec<Projection>,
    origin: String,
}

pub(crate) fn is_geometry(text: &str) -> bool {
    let is_root = |tag: &str| tag.get(..ROOT.len()).is_some_and(|it| it.eq_ignore_ascii_case(ROOT));
    text.split('<').skip(1).any(is_root)
}

pub(crate) fn parse(text: &str, origin: &str) -> Result<RtkGeometry> {
    let mut reader = quick_xml::Reader::from_str(text);
    let (mut shared, mut views) = (Values::default(), Vec::<Values>::new());
    let (mut element, mut is_in_view, mut depth) = (None, false, 0usize);
    loop {
        let event = reader.read_event();
        let event = event.map_err(|cause| error!(Data, "{origin} is not valid XML: {cause}"))?;
        match &event {
            Event::Start(tag) | Event::Empty(tag) => {
                let is_open = matches!(event, Event::Start(_));
                let is = |name: &str| tag.local_name().as_ref().eq_ignore_ascii_case(name);
                depth += usize::from(is_open);
                element = ELEMENTS.into_iter().position(is).or(is("Angle").then_some(0));
                element = element.filter(|_| is_open);
                if is("Projection") {
                    ensure!(
                        views.len() < MOST_VIEWS,
                        Data,
                        "{origin} is past the limit of {MOST_VIEWS} views"
                    );
                    views.push(Values::default());
                    is_in_view = is_open;
                } else if is(ROOT) {
                    let version = tag.try_get_attribute("version").ok().flatten();
                    let version = version.map_or("3".into(), |found| found.value);
                    ensure!(
                        ["2", "3"].contains(&version.trim()),
                        Unsupported,
                        "{origin} has version {version:.10}; versions 2 and 3 are read"
                    );
                }
            }
            Event::Text(text) if !text.trim().is_empty() => {
                let Some(at) = element else { continue };
                let wrong = || {
                    error!(
                        Data,
                        "in {origin}, {} has '{:.40}', which is not a number",
                        ELEMENTS[at],
                        text.trim()
                    )
                };
                let values = views.last_mut().filter(|_| is_in_view).unwrap_or(&mut shared);
                values[at] = Some(number(text).ok_or_else(wrong)?);
            }
            Event::End(tag) => {
                (element, depth) = (None, depth.saturating_sub(1));
                is_in_view &= !tag.local_name().as_ref().eq_ignore_ascii_case("Projection");
            }
            Event::Eof => break,
            _ => {}
        }
    }
    ensure!(depth == 0, Data, "{origin} is cut short");
    ensure!(
        views.iter().flatten().any(Option::is_some) || views.len() == 1,
        Data,
        "{origin} has no Projection with an angle or an offset; Matrix alone is not read"
    );
    let projections = views.iter().map(|own| Projection::new(own, &shared)).collect();
    Ok(RtkGeometry { projections, origin: origin.to_owned() })
}

impl RtkGeometry {
    pub fn views(&self) -> usize {
        self.projections.len()
    }

    pub fn is_parallel(&self) -> bool {
        self.projections[0].detector_distance == 0.0
    }

    pub fn vectors(&self, panel: &Panel) -> Result<Vec<[f64; 12]>> {
        let origin = &self.origin;
        for (view, Projection { radius, detector_distance, .. }) in
            self.projections.iter().enumerate()
        {
            ensure!(
                *radius == 0.0,
                Unsupported,
                "{origin} has RadiusCylindricalDetector={radius}; only a flat panel is modeled"
            );
            ensure!(
                (*detector_distance == 0.0) == self.is_parallel(),
                Data,
                "in {origin}, only one of views 0 and {view} has a SourceToDetectorDistance"
            );
        }
        Ok(self.projections.iter().map(|projection| projection.vectors(panel)).collect())
    }

    /// As lines for `inspect`.
    pub fn describe(&self) -> Vec<(&'static str, String)> {
        let first = &self.projections[0];
        let [u, v] = first.detector_offset.map(|offset| offset as f32);
        vec![
            ("stated views", self.views().to_string()),
            (
                "first view",
                format!(
                    "at {} degrees; the source {} from the axis and {} from the detector, which \
                     is offset by {u}, {v}",
                    first.gantry_angle as f32, first.source_distance, first.detector_distance
                ),
            ),
        ]
    }
}

impl Projection {
    fn new(own: &Values, shared: &Values) -> Self {
        let value = |at: usize| own[at].or(shared[at]).unwrap_or(0.0);
        Self {
            gantry_angle: value(0),
            out_of_plane_angle: value(1),
            in_plane_angle: value(2),
            source_distance: value(3),
            detector_distance: value(4),
            source_offset: [value(5), value(6)],
            detector_offset: [value(7), value(8)],
            radius: value(9),
        }
    }

    fn vectors(&self, Panel { middle, steps }: &Panel) -> [f64; 12] {
        let ([x, y], [u, v]) = (self.source_offset, self.detector_offset);
        let (first, depth) = match self.detector_distance {
            0.0 => ([0.0, 0.0, -1.0], 0.0),
            distance => ([x, y, self.source_distance], self.source_distance - distance),
        };
        let [across, down] = steps.map(|[u, v]| [u, v, 0.0]);
        let all = [first, [middle[0] + u, middle[1] + v, depth], across, down];
        let all = all.map(|vector| self.turned(vector));
        std::array::from_fn(|at| all[at / 3][at % 3])
    }

    /// From the gantry's frame to ours, whose z is RTK's y.
    fn turned(&self, [x, y, z]: [f64; 3]) -> [f64; 3] {
        let turn = |a: f64, b: f64, degrees: f64| {
            let (sin, cos) = degrees.to_radians().sin_cos();
            (a * cos - b * sin, a * sin + b * cos)
        };
        let (x, y) = turn(x, y, self.in_plane_angle);
        let (y, z) = turn(y, z, self.out_of_plane_angle);
        let (z, x) = turn(z, x, self.gantry_angle);
        [x, -z, y]
    }
}
