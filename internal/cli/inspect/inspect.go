// Package inspect runs the commands that query a cluster directly, with no server, and
// prints what they find.
package inspect

import (
	"context"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/slotgate/slotgate/internal/cluster"
	"github.com/slotgate/slotgate/internal/cluster/topology"
	"github.com/slotgate/slotgate/internal/terminal"
)

// A Console runs commands against one cluster.
type Console struct {
	Dialer *cluster.Dialer
	Seeds  []topology.Addr
	JSON   bool
	In     *os.File
	Out    io.Writer // results
	Notes  io.Writer // remarks
}

// A result is a command's output. It marshals to JSON, or renders as tables.
type result interface {
	// sections returns tables, which are separated by empty lines.
	sections(out io.Writer) []table
}

type (
	table = [][]terminal.Cell
	row   = []terminal.Cell
)

func (c Console) print(r result) error {
	if c.JSON {
		return terminal.PrintJSON(c.Out, r)
	}
	painter := terminal.NewPainter(c.Out)
	var tables []string
	for _, section := range r.sections(c.Out) {
		tables = append(tables, painter.Table(section))
	}
	_, err := io.WriteString(c.Out, strings.Join(tables, "\n"))
	return err
}

// surveyError reports an interrupt as such, and not as silent nodes.
func surveyError(ctx context.Context, err error) error {
	switch {
	case ctx.Err() != nil:
		return terminal.ErrInterrupted
	case err != nil:
		return fmt.Errorf("no seed gave the topology; slotgate doctor suggests remedies\n%w", err)
	}
	return nil
}

func styled(style terminal.Style, texts ...string) row {
	cells := make(row, len(texts))
	for i, text := range texts {
		cells[i] = terminal.Cell{Text: text, Style: style}
	}
	return cells
}

func plain(texts ...string) row   { return styled("", texts...) }
func heading(texts ...string) row { return styled(terminal.Bold, texts...) }

// none fills a cell that has no value.
const none = "-"

func join(texts []terminal.Text) string {
	if len(texts) == 0 {
		return none
	}
	return strings.Join(each(texts, func(t terminal.Text) string { return string(t) }), ", ")
}

// each never returns nil, so that JSON gets a list.
func each[From, To any](all []From, convert func(From) To) []To {
	converted := make([]To, len(all))
	for i, one := range all {
		converted[i] = convert(one)
	}
	return converted
}
