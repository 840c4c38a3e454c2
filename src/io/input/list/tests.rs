use super::*;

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
    assert!(refusal("-1,5 0 1,5 30").contains("line 1 has '5 0 1'"));
    assert!(refusal("view,angle\n0,\n1,\n2,\n3,").contains("line 2 has ''"));
    assert!(refusal("view,angle\n0,n/a\n1,1.5\n2,3.0").contains("line 2 has 'n/a'"));
    assert!(refusal("view\n0\n1\n2\n3").contains("headed 'view'"));
    assert!(refusal("0,,2,3").contains("line 1 has ''"));
}

#[test]
fn a_header_or_a_suffix_gives_the_unit() {
    let unit = |text| parse(text, &[]).unwrap().unit;
    assert_eq!(unit("Theta [RAD]\n0\n1").as_deref(), Some("rad"));
    assert_eq!(unit("0°\n1°").as_deref(), Some("deg"));
    assert_eq!(unit("radiographs\n0\n1"), None);
}
