package inspect

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/dustin/go-humanize/english"

	"github.com/slotgate/slotgate/internal/diagnose"
	"github.com/slotgate/slotgate/internal/terminal"
)

type diagnosis struct {
	// Status is the worst severity among the findings, or "healthy".
	Status   string    `json:"status"`
	Nodes    int       `json:"nodes"`
	Findings []finding `json:"findings"`
}

type finding struct {
	Severity string          `json:"severity"`
	Check    string          `json:"check"`
	Nodes    []terminal.Text `json:"nodes"`
	Evidence terminal.Text   `json:"evidence"`
	Remedy   terminal.Text   `json:"remedy"`
}

const healthy = "healthy"

var statusStyles = map[string]terminal.Style{
	diagnose.Problem.String():   terminal.Red,
	diagnose.Warning.String():   terminal.Yellow,
	diagnose.Unchecked.String(): terminal.Bold,
	healthy:                     terminal.Green,
}

// Doctor prints what is wrong with the cluster, and fails if any of it is a
// problem. The user's rights are checked on sampleKey.
func (c Console) Doctor(ctx context.Context, sampleKey string) error {
	s, err := diagnose.TakeSurvey(ctx, c.Dialer, c.Seeds, diagnose.Settings, diagnose.Slowlog, diagnose.Rights(sampleKey))
	d := diagnosis{Status: healthy}
	var findings []diagnose.Finding
	switch {
	case ctx.Err() != nil:
		return terminal.ErrInterrupted
	case err != nil:
		findings = diagnose.Undiscovered(err)
	default:
		findings, d.Nodes = diagnose.Examine(s), len(s.Nodes)
	}
	d.Findings = each(findings, func(f diagnose.Finding) finding {
		nodes := each(f.Nodes, func(node string) terminal.Text { return terminal.Text(node) })
		return finding{f.Severity.String(), f.Check, nodes, terminal.Text(f.Evidence), terminal.Text(f.Remedy)}
	})
	if len(findings) > 0 {
		d.Status = findings[0].Severity.String()
	}
	if err := c.print(d); err != nil || d.Status != diagnose.Problem.String() {
		return err
	}
	return terminal.ReportedError{Err: errors.New("the cluster has a problem")}
}

func (d diagnosis) sections(out io.Writer) (sections []table) {
	const labelWidth = len("unchecked")
	label := func(text string) string { return fmt.Sprintf("%-*s", labelWidth, text) }
	for _, f := range d.Findings {
		block := table{styled(statusStyles[f.Severity], label(strings.ToUpper(f.Severity)), f.Check)}
		for _, field := range [][2]string{
			{english.PluralWord(len(f.Nodes), "node", ""), join(f.Nodes)},
			{"evidence", string(f.Evidence)},
			{"remedy", string(f.Remedy)},
		} {
			name := field[0]
			for _, line := range terminal.Wrap(out, labelWidth+2, field[1]) {
				block = append(block, row{{Text: label(name), Style: terminal.Faint}, {Text: line}})
				name = ""
			}
		}
		sections = append(sections, block)
	}
	return append(sections, table{styled(statusStyles[d.Status], d.summary())})
}

func (d diagnosis) summary() string {
	nodes := english.Plural(d.Nodes, "node", "")
	switch {
	case d.Nodes == 0 && len(d.Findings) > 0:
		return "No node was found, so nothing else was checked."
	case d.Status == healthy:
		return nodes + ": healthy."
	}
	count := map[string]int{}
	for _, f := range d.Findings {
		count[f.Severity]++
	}
	summary := fmt.Sprintf("%s: %s, %s", nodes,
		english.Plural(count[diagnose.Problem.String()], "problem", ""), english.Plural(count[diagnose.Warning.String()], "warning", ""))
	if unchecked := count[diagnose.Unchecked.String()]; unchecked > 0 {
		summary += ", and " + english.Plural(unchecked, "check", "") + " that could not be made"
	}
	return summary + "."
}
