//! Lists as people export and type them, and the CSV that they get back.

use selfsame_lists::*;

const MASTODON: &str = "Account address,Show boosts,Notify on new posts,Languages
alice@social.example,true,false,
bob@other.example,true,false,\"en, de\"
";
const X: &str = r#"window.YTD.following.part0 = [
  { "following" : { "accountId" : "12", "userLink" : "https://twitter.com/intent/user?user_id=12" } },
  { "following" : { "userLink" : "" } },
  { "following" : { "accountId" : "1824308056351735809" } }
]"#;

fn entries(text: &str) -> Vec<String> {
    let describe = |entry: Entry| match entry.query {
        Ok(Query::Text(text)) => text,
        Ok(Query::Id { kind, id }) => format!("{kind} #{id}"),
        Err(_) => format!("unreadable line {}", entry.line),
    };
    read(text).unwrap().into_iter().map(describe).collect()
}

#[test]
fn a_fediverse_export_reads_the_same_however_it_was_saved() {
    for text in [
        MASTODON,
        &format!("\u{feff}{}", MASTODON.replace('\n', "\r\n")),
        &MASTODON.replace('\n', "\r"),
        &format!("```csv\n{}```", MASTODON.replace("de", "de\0")),
        &format!("sep=;\n{}", MASTODON.replace(',', ";")),
        &MASTODON.replace(',', "\t"),
        &format!("My follows,,,\n\n{MASTODON},,,\n{MASTODON}"),
        "\"Show boosts\",\" ACCOUNT_ADDRESS \"\ntrue,\" alice@social.example\"\nfalse,bob@other.example",
        "Account address\nalice@social.example\nbob@other.example",
        "alice@social.example,true,false,en\nbob@other.example,TRUE,FALSE,\"en, de\"",
        "alice@social.example,withReplies=false\nbob@other.example",
    ] {
        assert_eq!(entries(text), ["alice@social.example", "bob@other.example"], "{text:?}");
    }
}

#[test]
fn a_row_that_cannot_be_read_is_named_and_the_rest_go_on() {
    let text = format!("{MASTODON}\"stray,true\ncarol,true\n,true\n{}@a.example\ndan@a.example", "x".repeat(400));
    let unreadable = [4, 5, 6, 7].map(|line| format!("unreadable line {line}"));
    assert_eq!(entries(&text)[2..], [&unreadable[..], &["dan@a.example".into()]].concat());
}

#[test]
fn an_x_archive_gives_its_ids_even_if_it_is_cut_short() {
    let whole = ["twitter #12", "unreadable line 3", "twitter #1824308056351735809"];
    for text in [X, &format!("{X};\n"), &X.replace("following", "follower"), &X[X.find('[').unwrap()..]] {
        assert_eq!(entries(text), whole);
    }
    assert_eq!(entries(&X[..X.len() - 12]), ["twitter #12", "unreadable line 3", "unreadable line 4"]);
}

#[test]
fn a_typed_list_may_have_bullets_commas_and_notes() {
    let text = "# Friends\n- alice\n2. github bob, @carol@a.example; \n\n@dan https://x.com/i/user/7\n@alice\nCarol@A.example\nEve Smith";
    assert_eq!(entries(text), ["alice", "github bob", "@carol@a.example", "@dan", "twitter #7", "Eve Smith"]);
}

#[test]
fn the_wrong_file_is_refused_whole() {
    let names = |count| (0..count).map(|n| format!("name{n}\n")).collect::<String>();
    assert_eq!(read(&names(MAX_ENTRIES)).unwrap().len(), MAX_ENTRIES);
    for (text, error) in [
        (" \n", Error::Empty),
        ("window.YTD.following.part0 = [ ]", Error::Empty),
        ("PK\u{3}\u{4}\0\0", Error::Packed),
        ("\u{89}PNG\0\0x", Error::NotText),
        (r#"window.YTD.account.part0 = [{"account": {"email": "a@b.example"}}]"#, Error::OtherPartOfArchive),
        (&names(MAX_ENTRIES + 1), Error::TooLong),
    ] {
        assert_eq!(read(text), Err(error));
    }
}

fn finding(entry: &str) -> Finding {
    let [did, kind, service, subject, proof] = ["did:plc:a", "dns", entry, entry, "confirmed"].map(String::from);
    let owner = Owner { did, handle: Some(entry.into()), kind, service, subject, proof };
    Finding { line: 1, entry: entry.into(), answer: Answer::of(vec![owner], 1, false, false) }
}

#[test]
fn one_person_with_many_accounts_does_not_crowd_out_another() {
    let owner = |did: &str, subject: &str| Owner { did: did.into(), ..finding(subject).answer.owners()[0].clone() };
    let owners = vec![owner("crowd", "a@1"), owner("crowd", "a@2"), owner("crowd", "a@3"), owner("honest", "a@4")];
    let answer = Answer::of(owners, 2, true, false);
    assert_eq!(answer.owners().iter().map(|owner| owner.did.as_str()).collect::<Vec<_>>(), ["crowd", "honest"]);
    assert!(answer.has_more());
}

#[test]
fn a_saved_result_can_be_looked_up_again() {
    let csv = to_csv(&["@alice@social.example", "https://x.com/i/user/7", "bob"].map(finding));
    assert_eq!(entries(&csv), ["@alice@social.example", "twitter #7", "bob"]);
}

#[test]
fn no_text_breaks_the_reader_or_becomes_a_formula() {
    let pieces =
        ["=", "+", "-", "@", "＝", ",", ";", "\t", "\"", " ", "\n", "\r", "é", "a", "[", "{", "}", "]", MASTODON, X];
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..3000 {
        let text: String = (0..random.usize(1..9)).map(|_| pieces[random.usize(..pieces.len())]).collect();
        for entry in read(&text).unwrap_or_default() {
            assert!(!entry.text.contains(char::is_control), "{text:?}");
        }
        let csv = to_csv(&[finding(&text)]);
        assert_eq!(csv.lines().count(), 2, "{text:?}");
        for cell in csv.split([',', ';', '\t', '\n']) {
            assert!(!cell.trim_start_matches(['"', ' ']).starts_with(['=', '+', '-', '@', '＝']), "{text:?}");
        }
    }
}
