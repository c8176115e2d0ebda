package terminal

import (
	"io"
	"os"
	"strings"
	"unicode"

	"golang.org/x/term"
	"golang.org/x/text/width"
)

// A Cell is the text of one table cell, which may be untrusted, and its style.
type Cell struct {
	Text  string
	Style Style // none if empty
}

// Table makes each cell Safe and aligns the columns. Unlike text/tabwriter, it
// allows for colour and for wide characters.
func (p Painter) Table(rows [][]Cell) string {
	// One very long cell overflows, and does not pad every other row.
	const maxPadded = 80
	var widths []int
	for _, row := range rows {
		for i, cell := range row {
			if i == len(widths) {
				widths = append(widths, 0)
			}
			widths[i] = max(widths[i], min(columns(Safe(cell.Text)), maxPadded))
		}
	}
	var table strings.Builder
	for _, row := range rows {
		var line strings.Builder
		for i, cell := range row {
			text := Safe(cell.Text)
			padding := strings.Repeat(" ", max(0, widths[i]-columns(text))+2)
			if cell.Style != "" && text != "" {
				text = p.Paint(cell.Style, text)
			}
			line.WriteString(text + padding)
		}
		table.WriteString(strings.TrimRight(line.String(), " ") + "\n")
	}
	return table.String()
}

// Wrap breaks text at spaces into lines that fit w after an indent. If w is
// not a terminal it returns one line, which grep can match.
func Wrap(w io.Writer, indent int, text string) []string {
	file, ok := w.(*os.File)
	if !ok {
		return []string{text}
	}
	limit, _, err := term.GetSize(int(file.Fd()))
	if err != nil || limit <= indent {
		return []string{text}
	}
	var lines []string
	for word := range strings.SplitSeq(text, " ") {
		if last := len(lines) - 1; last >= 0 && indent+columns(Safe(lines[last]+" "+word)) <= limit {
			lines[last] += " " + word
		} else {
			lines = append(lines, word)
		}
	}
	return lines
}

// columns returns the width of escaped text on a screen.
func columns(text string) (n int) {
	for _, r := range text {
		switch kind := width.LookupRune(r).Kind(); {
		case unicode.In(r, unicode.Mn, unicode.Me):
		case kind == width.EastAsianWide, kind == width.EastAsianFullwidth:
			n += 2
		default:
			n++
		}
	}
	return n
}
