//! The oracle's cone beam under everything that stands above the seam.

use std::f64::consts::TAU;
use std::path::Path;

use tomostep::{Configurable, Data, Geometry, Samples, Session, Status, Volume};
use tomostep_geometry::Grid;

use crate::cases::{Case, Settings, relative_error};
use crate::oracle::PlainCone;
use crate::support::image;

const VIEWS: usize = 20;
const CHANNELS: usize = 20;
const DOSE: f32 = 5000.0;
const ATTENUATION: f64 = 0.08;

/// Wide enough that rays near the ends cross several slices.
const CONE: Settings = &[
    ("geometry", "fan-flat"),
    ("source-distance", "60"),
    ("detector-distance", "120"),
    ("channel-size", "2"),
    ("center", "9.5"),
];

/// The expected counts behind a string of balls.
struct Scan {
    rows: usize,
    angles: Vec<f64>,
    counts: Vec<f32>,
    balls: Vec<[f64; 3]>,
}

const RADIUS: f64 = 4.5;

impl Scan {
    fn new(rows: usize) -> Self {
        let angles: Vec<f64> = (0..VIEWS).map(|view| view as f64 * TAU / VIEWS as f64).collect();
        let case = Case::new(&PlainCone, CONE);
        let scanner = case.scanner(angles.clone(), rows, CHANNELS);
        let ball =
            |at: i32| [3.0 * f64::from(at).cos(), 3.0 * f64::from(at).sin(), 9.0 * f64::from(at)];
        let balls: Vec<_> = (-4..=4).map(ball).collect();
        let count = |ray: usize| {
            let (view, row, channel) =
                (ray / CHANNELS / rows, ray / CHANNELS % rows, ray % CHANNELS);
            let chords = |[down, right]: [f64; 2]| -> f64 {
                let [point, way] =
                    case.ray(&scanner, view, row as f64 + down, channel as f64 + right);
                let chord = |middle: &[f64; 3]| {
                    let to = [0, 1, 2].map(|axis| middle[axis] - point[axis]);
                    let along: f64 = (0..3).map(|axis| to[axis] * way[axis]).sum();
                    let squared = to.iter().map(|it| it * it).sum::<f64>() - along * along;
                    2.0 * (RADIUS * RADIUS - squared).max(0.0).sqrt()
                };
                balls.iter().map(chord).sum()
            };
            let corners = [[-0.25, -0.25], [-0.25, 0.25], [0.25, -0.25], [0.25, 0.25]];
            DOSE * (-ATTENUATION * corners.map(chords).iter().sum::<f64>() / 4.0).exp() as f32
        };
        Self { counts: (0..VIEWS * rows * CHANNELS).map(count).collect(), rows, angles, balls }
    }

    fn truth(&self) -> Vec<f32> {
        let grid = Grid::centered([self.rows, CHANNELS, CHANNELS], 1.0);
        let value = |voxel: usize| {
            let [x, y] =
                grid.position((voxel / CHANNELS % CHANNELS) as f64, (voxel % CHANNELS) as f64);
            let z = grid.height((voxel / grid.pixels()) as f64);
            let distance = |at: &[f64; 3]| (x - at[0]).hypot(y - at[1]).hypot(z - at[2]);
            let covered = self.balls.iter().map(|at| (RADIUS + 0.5 - distance(at)).clamp(0.0, 1.0));
            (ATTENUATION * covered.sum::<f64>()) as f32
        };
        (0..grid.voxels()).map(value).collect()
    }

    fn data(&self, folder: &Path) -> Data {
        let path = folder.join("scan.h5");
        let exchange = hdf5::File::create(&path).unwrap().create_group("exchange").unwrap();
        let flat = vec![DOSE; self.rows * CHANNELS];
        for (name, frames) in [("data", &self.counts), ("data_white", &flat)] {
            let shape = [frames.len() / flat.len(), self.rows, CHANNELS];
            exchange
                .new_dataset::<f32>()
                .shape(shape)
                .create(name)
                .unwrap()
                .write_raw(frames)
                .unwrap();
        }
        drop(exchange);
        let mut data = Data::new();
        data.set("angle-range", "0,360").unwrap();
        data.open(&path).unwrap();
        data
    }

    fn session(&self, mut data: Data, settings: &[(&str, &str)]) -> Session {
        let mut geometry = Geometry::new(&self.angles, self.rows, CHANNELS).unwrap();
        geometry.set_model(&PlainCone);
        for (name, value) in CONE.iter().chain(&[("size", "20")]) {
            geometry.set(name, value).unwrap();
        }
        data.set("gain", "1").unwrap();
        let mut session = Session::new(&geometry, &data).unwrap();
        for (name, value) in [("threads", "2")].iter().chain(settings) {
            session.set(name, value).unwrap();
        }
        session
    }
}

/// Runs to the end, and checks that the cost never rises on the way.
fn solve(session: &mut Session) -> f64 {
    session.prepare().unwrap();
    loop {
        let before = session.report().unwrap().cost;
        let (status, cost) = (session.step(None).unwrap(), session.report().unwrap().cost);
        assert!(cost <= before * (1.0 + 1e-5), "{:?}", session.text("solver"));
        if status != Status::Running {
            return cost;
        }
    }
}

#[test]
fn every_solver_finds_the_object() {
    let (scan, folder) = (Scan::new(18), tempfile::tempdir().unwrap());
    let data = scan.data(folder.path());
    let solvers: [(Settings, f64); 11] = [
        (&[("solver", "fbp")], 0.45),
        (&[("solver", "icd")], 0.15),
        (&[("solver", "icd"), ("order", "raster"), ("likelihood", "poisson")], 0.15),
        (&[("solver", "icd"), ("init", "zero"), ("iterations", "12")], 0.2),
        (&[("solver", "sbo")], 0.15),
        (&[("solver", "sbo"), ("split-segments", "off")], 0.15),
        (&[("solver", "multigrid"), ("levels", "2"), ("iterations", "2")], 0.15),
        (&[("solver", "gca"), ("group-spacing", "2")], 0.2),
        (&[("solver", "cg"), ("iterations", "15")], 0.2),
        (&[("solver", "gradient"), ("iterations", "15")], 0.25),
        (&[("solver", "segment"), ("densities", "0,0.08")], 0.35),
    ];
    for (settings, bound) in solvers {
        let mut session = scan.session(data.clone(), &[&[("iterations", "6")], settings].concat());
        solve(&mut session);
        let error = relative_error(&image(&mut session), &scan.truth());
        assert!(error < bound, "{error} for {settings:?}");
    }
}

#[test]
fn ring_offsets_take_up_a_faulty_pixel() {
    let (mut scan, folder) = (Scan::new(10), tempfile::tempdir().unwrap());
    scan.counts.iter_mut().skip(4 * CHANNELS + 12).step_by(10 * CHANNELS).for_each(|it| *it *= 0.5);
    let [plain, corrected] = ["off", "on"].map(|rings| {
        let mut data = scan.data(folder.path());
        data.set("rings", rings).unwrap();
        let mut session = scan.session(data, &[("iterations", "12")]);
        solve(&mut session);
        relative_error(&image(&mut session), &scan.truth())
    });
    assert!(corrected < 0.7 * plain, "{corrected} against {plain}");
}

#[test]
fn pushed_views_lead_to_the_image_of_the_whole_scan() {
    let (scan, folder) = (Scan::new(10), tempfile::tempdir().unwrap());
    let settings = [("beta", "3"), ("scale", "0.002"), ("iterations", "40")];
    let mut whole = scan.session(scan.data(folder.path()), &settings);
    solve(&mut whole);
    let mut live = scan.session(Data::new(), &settings);
    live.prepare().unwrap();
    let feed = live.feed().unwrap();
    feed.push_flat(Samples::F32(&vec![DOSE; 10 * CHANNELS])).unwrap();
    for view in (0..VIEWS).map(|index| index * 7 % VIEWS) {
        let frame = &scan.counts[view * 10 * CHANNELS..][..10 * CHANNELS];
        feed.push_view(view, scan.angles[view], Samples::F32(frame)).unwrap();
        if view % 5 == 0 {
            live.step(None).unwrap();
        }
    }
    feed.finish();
    while live.step(None).unwrap() == Status::Running {}
    let error = relative_error(&image(&mut live), &image(&mut whole));
    assert!(error < 0.01, "{error}");
}

#[test]
fn slabs_make_the_volume_that_one_piece_does() {
    let (scan, folder) = (Scan::new(56), tempfile::tempdir().unwrap());
    let (data, path) = (scan.data(folder.path()), folder.path().join("volume.h5"));
    let settings = [("iterations", "25"), ("overlap", "4")];
    let mut whole = scan.session(data.clone(), &settings);
    solve(&mut whole);
    let mut session = scan.session(data, &settings);
    let mut slabs = tomostep::Slabs::begin(&mut session, &path, None, 2).unwrap();
    for rank in 0..2 {
        slabs.solve(rank, 2, |_| true).unwrap();
    }
    assert!(slabs.finish().unwrap().1.len() > 1);
    let mut pieced = vec![0.0; 56 * CHANNELS * CHANNELS];
    Volume::open(&path).unwrap().read_slices(0, &mut pieced).unwrap();
    let error = relative_error(&pieced, &image(&mut whole));
    assert!(error < 0.01, "{error}");
}
