package terminal

import (
	"io"
	"os"
)

// A Style is a colour or weight of text.
type Style string

// The styles, as parameters of the SGR control sequence.
const (
	Bold   Style = "1"
	Faint  Style = "2"
	Red    Style = "31"
	Green  Style = "32"
	Yellow Style = "33"
)

// A Painter styles text for one output. The zero Painter leaves text plain.
type Painter struct{ enabled bool }

// NewPainter returns a Painter that styles text only if w is a terminal that
// can show it, and NO_COLOR is unset or empty.
func NewPainter(w io.Writer) Painter {
	return Painter{enabled: Is(w) && wantsColor()}
}

func wantsColor() bool {
	return os.Getenv("NO_COLOR") == "" && os.Getenv("TERM") != "dumb"
}

// Paint returns text in the given style. Pass untrusted text through Safe first.
func (p Painter) Paint(style Style, text string) string {
	if !p.enabled {
		return text
	}
	return "\x1b[" + string(style) + "m" + text + "\x1b[0m"
}
