package terminal

import "testing"

func TestTableAlignsWhatIsShown(t *testing.T) {
	got := Painter{}.Table([][]Cell{
		{{Text: "日本語"}, {Text: "wide"}},
		{{Text: "e\u0301"}, {Text: "combining"}},
		{{Text: "\x1b"}, {Text: "escaped"}},
		{{Text: "last"}, {}},
	})
	if want := "日本語  wide\ne\u0301       combining\n\\x1b    escaped\nlast\n"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
