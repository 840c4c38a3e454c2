use rand::prelude::*;
use rand_pcg::Pcg64;

use super::metaimage::header::{Header, split_off};
use super::settings::Settings;
use crate::input::list::{Grid, text};
use crate::input::panel::Panel;
use crate::input::vectors::rtk;

const CENTERED: Panel = Panel { middle: [0.0; 2], steps: [[1.0, 0.0], [0.0, 1.0]] };

/// Some pieces, chosen at random and joined.
fn jumbles(pieces: &'static [&str], seed: u64) -> impl Iterator<Item = String> {
    let mut random = Pcg64::seed_from_u64(seed);
    (0..20_000).map(move |_| {
        (0..random.random_range(0..16)).map(|_| *pieces.choose(&mut random).unwrap()).collect()
    })
}

#[test]
fn a_setting_is_read_in_any_encoding_case_padding_and_decimal_mark() {
    let mut random = Pcg64::seed_from_u64(1);
    for _ in 0..500 {
        let value = f64::from(random.random_range(-9999..9999)) / 16.0;
        let mut pick = |choices: &[&'static str]| *choices.choose(&mut random).unwrap();
        let key = pick(&["Pixel Size (um)", "PIXEL SIZE (UM)", "pixel size(µm)"]);
        let (pad, end) = (pick(&["", "  ", "\t", "\u{a0}"]), pick(&["\n", "\r\n", "\r"]));
        let number = value.to_string().replace('.', pick(&[".", ","]));
        let lines = ["; Müller", "[Other]", "Pixel Size (um)=7", " [ ACQUISITION ] "].join(end);
        let text = format!("{lines}{end}{pad}{key}{pad}={pad}{number}{pad}{}", pick(&["", end]));
        let bytes = match pick(&["utf-8", "marked", "utf-16", "latin-1"]) {
            "marked" => format!("\u{feff}{text}").into_bytes(),
            "utf-16" => text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            "latin-1" => text.chars().map(|it| it as u8).collect(),
            _ => text.clone().into_bytes(),
        };
        let settings = Settings::parse(&text::decode(&bytes).unwrap(), String::new());
        let found = settings.only_in("Acquisition").number("Pixel Size (um)");
        assert_eq!(found.unwrap(), Some(value), "{text:?}");
    }
}

#[test]
fn a_setting_that_is_in_doubt_is_refused_by_name() {
    for text in ["Far=1\nFar=2", "Far=1.234,5", "Far=nan", "Far=12 mm"] {
        let refusal = Settings::parse(text, "a.log".into()).number("Far").unwrap_err().to_string();
        assert!(refusal.contains("a.log") && refusal.contains("Far="), "{refusal}");
    }
}

#[test]
fn a_gantry_angle_is_the_angle_of_our_own_cone() {
    let xml = "<RTKThreeDCircularGeometry version='3'>
        <SourceToIsocenterDistance>30</SourceToIsocenterDistance>
        <SourceToDetectorDistance>50</SourceToDetectorDistance>
        <Projection><GantryAngle>30</GantryAngle></Projection></RTKThreeDCircularGeometry>";
    let found = rtk::parse(xml, "").unwrap().vectors(&CENTERED).unwrap();
    let (sin, cos) = 30f64.to_radians().sin_cos();
    let source = [30.0 * sin, -30.0 * cos, 0.0];
    let wanted = [source, [-20.0 * sin, 20.0 * cos, 0.0], [cos, sin, 0.0], [0.0, 0.0, 1.0]];
    assert!(found[0].iter().zip(wanted.as_flattened()).all(|(a, b)| (a - b).abs() < 1e-12));
}

#[test]
fn any_jumble_of_xml_gives_an_error_or_vectors_for_each_view() {
    let pieces = &[
        "<Projection>",
        "</Projection>",
        "<Projection/>",
        "<Angle>7</Angle>",
        "<SourceToDetectorDistance>9</SourceToDetectorDistance>",
        "<InPlaneAngle>",
        "</InPlaneAngle>",
        "1,5",
        "<!--",
        "é",
    ];
    let mut accepted = 0;
    for xml in jumbles(pieces, 2) {
        if let Ok(views) = rtk::parse(&xml, "").and_then(|it| it.vectors(&CENTERED)) {
            assert!((1..=xml.matches("<Projection").count()).contains(&views.len()), "{xml}");
            assert!(views.as_flattened().iter().all(|it| it.is_finite()), "{xml}");
            accepted += 1;
        }
    }
    assert!(accepted > 100);
}

#[test]
fn any_jumble_of_a_header_gives_an_error_or_a_shape() {
    let pieces = &[
        "NDims=2\nDimSize=3 4\nElementType=MET_FLOAT\n",
        "NDims=3\n",
        "DimSize=1e30 2 -1\n",
        "Offset=",
        "TransformMatrix=0 1 1 0\n",
        "HeaderSize=",
        "ElementDataFile=LOCAL",
        "-1",
        " 2",
        "\r",
        "\n",
    ];
    let mut accepted = 0;
    for text in jumbles(pieces, 3) {
        let Some((settings, length)) = split_off(text.as_bytes(), String::new()) else { continue };
        if let Ok(header) = Header::parse(&settings, length) {
            assert_eq!(header.shape, [1, 4, 3], "{text:?}");
            accepted += 1;
        }
    }
    assert!(accepted > 100);
}

#[test]
fn shifts_are_read_with_or_without_an_index_and_in_the_order_of_their_heading() {
    let texts = [
        "0.5 -2\n1.5 3",
        "0,5;-2\n1,5;3",
        "view,x,y\n1,0.5,-2\n2,1.5,3",
        "# row channel\n-2 0.5\n3 1.5",
    ];
    for text in texts {
        let found = Grid::parse(text).and_then(|grid| grid.shifts()).expect(text);
        assert_eq!(found, [[0.5, 1.5], [-2.0, 3.0]], "{text}");
    }
}
