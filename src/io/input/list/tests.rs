use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;

use super::table::Column;
use super::*;

fn parse(text: &str, expected: &[usize]) -> Result<Column> {
    table::parse(&text::decode(text.as_bytes())?, expected)
}

fn refusal(text: &str) -> String {
    parse(text, &[4]).unwrap_err().to_string()
}

#[test]
fn every_spelling_of_a_list_gives_the_same_numbers() {
    let spellings = [
        "-1.5\n0\n1.5\n30\n",
        "\u{feff}-1.5\r\n0\r\n\r\n1.5\r\n30",
        "-1.5\r0\r1.5\r3e1\r",
        "-1.5, 0, 1.5, 30",
        "-1.5,\n0,\n1.5,\n30",
        "-1.5;0;1.5;30;\n",
        "-1,5;0;1,5;30",
        "-1,5 0 1,5 30",
        "-1,5\n0\n1,5\n30",
        "-1.5, 0, 1.5,\n30",
        "[-1.5  0.\n  1.5 30. ]",
        "−1.5°\n0°\n1.5°\n+30 °",
        "Scan 12 of 3 May\n# by the encoder\ntheta\n-1.5\n0 # home\n1.5\n30",
        "Angle (deg)\n-1,5\n0\n1,5\n30",
        "angle\n\"-1,5\"\n\"0\"\n\"1,5\"\n\"30,0\"",
        "view,angle\n0,-1.5\n1,0\n2,1.5\n3,30",
        ",theta\n0,-1.5\n1,0\n2,1.5\n3,30",
        "sep=;\nfile;Rotation [deg];s\na.tif;-1,5;1\nb.tif;0;2\nc.tif;1,5;3\nd.tif;30;4\n;;",
        "# time theta (deg)\n1 -1.5\n2 0\n3 1.5\n4 30",
        "Frame,Angle (deg),Temp (deg C)\n0,-1.5,21\n1,0,21\n2,1.5,21\n3,30,21",
        "Radiograph,Stage (deg),T (deg C)\n0,-1.5,21\n1,0,21\n2,1.5,21\n3,30,21",
        "rotor,RotationSpeed,RotationAngle\n0,9,-1.5\n1,9,0\n2,9,1.5\n3,9,30",
        "Start angle;Views\n-1.5;4\nView;Angle;Time\n1;-1.5;0\n2;0;1\n3;1.5;2\n4;30;3",
        "4\nangle\n-1.5\n0\n1.5\n30",
    ];
    for text in spellings {
        let list = parse(text, &[4]).unwrap_or_else(|cause| panic!("{text:?}: {cause}"));
        assert_eq!(list.values, [-1.5, 0.0, 1.5, 30.0], "{text:?}");
    }
}

#[test]
fn an_ambiguous_list_is_refused_with_the_line_and_the_reason() {
    assert!(refusal("0,0\n0,5\n1,0\n1,5").contains("line 1, '0,0', is ambiguous"));
    assert!(refusal("0\n0,5\n1\n1,5\n2").contains("line 2, '0,5', is ambiguous"));
    assert!(refusal("1 0.0\n2 0.5\n3 1.0\n4 1.5").contains("line 1 has 2 columns"));
    assert!(refusal("0.5;1,000;2;3").contains("'1,000' in line 1 is ambiguous"));
    assert!(refusal("0\n1\n2x\n3").contains("line 3 has '2x'"));

    assert!(refusal("view,angle\n0,\n1,\n2,\n3,").contains("line 2 has ''"));
    assert!(refusal("view,angle\n0,n/a\n1,1.5\n2,3.0").contains("line 2 has 'n/a'"));
    assert!(refusal("view\n0\n1\n2\n3").contains("headed 'view'"));
    assert!(refusal("Radiograph,Radius\n0,0.5\n1,1.5").contains("no header line names"));
    assert!(refusal("n,angle\n0,0.5\nn,angle\n1,1.5").contains("line 3 has 'angle'"));
    assert!(refusal("angle,theta\n0,0.5\n1,1.5\n2,2.5").contains("no header line names"));
    assert!(refusal("0,,2,3").contains("line 1 has ''"));
}

#[test]
fn a_header_or_a_suffix_gives_the_unit() {
    let unit = |text| parse(text, &[]).unwrap().unit;
    assert_eq!(unit("Theta [RAD]\n0\n1"), Some("rad"));
    assert_eq!(unit("0°\n1°"), Some("deg"));
    assert_eq!(unit("Theta [mRad]\n0\n1"), Some("mrad"));
    assert_eq!(unit("radiographs\n0\n1"), None);
}

#[test]
fn a_table_gives_its_angles_in_any_column_encoding_and_dialect() {
    let mut random = Pcg64::seed_from_u64(5);
    for _ in 0..500 {
        let (count, column) = (random.random_range(2..9), random.random_range(0..3));
        let angles: Vec<_> =
            (0..count).map(|_| f64::from(random.random_range(-999..999)) / 8.0).collect();
        let separator = *[",", ";", "\t", " ", "|"].choose(&mut random).unwrap();
        let point = if separator != "," && separator != " " && random.random() { "," } else { "." };
        let line = |mut others: Vec<String>, angle: String| {
            others.insert(column, angle);
            others.join(separator)
        };
        let mut lines = vec!["Scan of a walnut".to_owned(); random.random_range(0..3)];
        lines.push(line(vec!["radiograph".into(), "Temp (deg C)".into()], "Angle (rad)".into()));
        lines.extend(angles.iter().zip(1..).map(|(angle, view)| {
            line(vec![format!("{view}"), "21".into()], format!("{angle:.3}").replace('.', point))
        }));
        let text = lines.join(["\n", "\r\n", "\r", "\n\n"].choose(&mut random).unwrap());
        let bytes = match random.random_range(0..4) {
            0 => text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            1 => text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            2 => text.chars().flat_map(|it| u32::from(it).to_le_bytes()).collect(),
            _ => text.clone().into_bytes(),
        };
        let found = table::parse(&text::decode(&bytes).unwrap(), &[]).expect(&text);
        assert_eq!((found.values, found.unit), (angles, Some("rad")), "{text}");
    }
}

#[test]
fn any_jumble_gives_an_error_or_no_more_numbers_than_it_has() {
    let pieces =
        ["1", "-2.5", ",", ";", "\n", "\r", " ", "\t", "\"", "angle", "deg", "#", "°", "[", "é"];
    let mut random = Pcg64::seed_from_u64(6);
    let mut accepted = 0;
    for _ in 0..20_000 {
        let length = random.random_range(0..14);
        let chosen: Vec<_> = (0..length).map(|_| *pieces.choose(&mut random).unwrap()).collect();
        if let Ok(column) = parse(&chosen.concat(), &[2, 3]) {
            let numbers = chosen.iter().filter(|piece| pieces[..2].contains(piece)).count();
            assert!((1..=numbers).contains(&column.values.len()), "{chosen:?}");
            accepted += 1;
        }
    }
    assert!(accepted > 500);
}
