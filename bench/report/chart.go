package report

import (
	"fmt"
	"html"
	"math"
	"slices"
	"strings"
)

// The chart has a panel for each headline workload, two to a row.
const (
	panelWidth, panelHeight = 420, 190
	chartTop, margin        = 44, 20
	labelWidth, longestBar  = 112, 228
	rowHeight, barHeight    = 23, 15
)

// The chart has its own background, so it is legible on a page whose theme
// is not the system's.
const chartStyle = `<style>
svg { --paper: #fff; --ink: #1f2328; --own: #0969da; --peer: #9aa4af }
@media (prefers-color-scheme: dark) { svg { --paper: #0d1117; --ink: #e6edf3; --own: #4493f8; --peer: #656c76 } }
text { font: 13px system-ui, sans-serif; fill: var(--ink) }
.title, text.own { font-weight: 600 }
.paper { fill: var(--paper) }
rect.own { fill: var(--own) }
rect.peer { fill: var(--peer) }
</style>`

const chartCaption = "Thousands of keys a second; longer is better."

func (r Results) chart() string {
	var out strings.Builder
	width, height := margin+2*panelWidth, chartTop+(len(headlines)+1)/2*panelHeight
	fmt.Fprintf(&out, `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 %d %d" width="%[1]d" height="%[2]d" role="img">
<title>Throughput of slotgate and its peers</title>
%s
<rect class="paper" width="100%%" height="100%%" rx="6"/>
<text x="%d" y="26">%s</text>
`, width, height, chartStyle, margin, chartCaption)
	for i, w := range headlines {
		fmt.Fprintf(&out, "<g transform=\"translate(%d %d)\">\n", margin+i%2*panelWidth, chartTop+i/2*panelHeight)
		r.panel(&out, w.workload)
		out.WriteString("</g>\n")
	}
	out.WriteString("</svg>\n")
	return out.String()
}

func (r Results) panel(out *strings.Builder, workload string) {
	var bars Results
	var highest float64
	for _, service := range slices.Concat([]string{packed, slotgate, tuned}, plainPeers) {
		series := r.find(workload, service)
		if figure := series.figure(Throughput); !math.IsNaN(figure) {
			bars, highest = append(bars, series), max(highest, figure)
		}
	}
	fmt.Fprintf(out, "<text class=\"title\" y=\"16\">%s</text>\n", html.EscapeString(r.find(workload, slotgate).Title))
	for i, series := range bars {
		class := "peer"
		if series.Service == slotgate || series.Service == packed {
			class = "own"
		}
		figure := series.figure(Throughput)
		top, length := 30+i*rowHeight, int(longestBar*figure/highest)
		baseline := top + barHeight - 3
		fmt.Fprintf(out, `<text class=%q y="%d">%s</text>`, class, baseline, series.Service)
		fmt.Fprintf(out, `<rect class=%q x="%d" y="%d" width="%d" height="%d" rx="2"/>`, class, labelWidth, top, length, barHeight)
		fmt.Fprintf(out, "<text class=%q x=\"%d\" y=\"%d\">%s</text>\n", class, labelWidth+length+6, baseline, number(figure))
	}
}
