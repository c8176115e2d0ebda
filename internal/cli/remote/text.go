package remote

import (
	"fmt"
	"io"
	"strconv"
	"strings"
	"text/tabwriter"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/terminal"
)

const notFound = "(not found)"

func printLine(w io.Writer, line string) error {
	_, err := fmt.Fprintln(w, line)
	return err
}

// printValue gives a pipe or file the exact bytes, and a terminal safe text.
func (c Console) printValue(value []byte) error {
	if !terminal.Is(c.Out) {
		_, err := c.Out.Write(value)
		return err
	}
	return printLine(c.Out, terminal.SafeLines(strings.TrimSuffix(string(value), "\n")))
}

// printResult prints the only result of a script or a command.
func (c Console) printResult(result *cachev1.Value) error {
	if data, ok := result.GetKind().(*cachev1.Value_Data); ok {
		return c.printValue(data.Data)
	}
	return printLine(c.Out, describe(result, ""))
}

func (c Console) printItems(keys [][]byte, items []*cachev1.Item) error {
	table := tabwriter.NewWriter(c.Out, 0, 0, 2, ' ', 0)
	for i, item := range items {
		value := notFound
		if item.Found {
			value = quote(item.Value)
		}
		fmt.Fprintf(table, "%s\t%s\n", terminal.Safe(string(keys[i])), value)
	}
	return table.Flush()
}

func quote(data []byte) string { return strconv.QuoteToGraphic(string(data)) }

// describe returns the result of a script or a command as text. Its lines after the first begin
// with indent.
func describe(value *cachev1.Value, indent string) string {
	switch kind := value.GetKind().(type) {
	case *cachev1.Value_Integer:
		return strconv.FormatInt(kind.Integer, 10)
	case *cachev1.Value_Number:
		return strconv.FormatFloat(kind.Number, 'g', -1, 64)
	case *cachev1.Value_Boolean:
		return strconv.FormatBool(kind.Boolean)
	case *cachev1.Value_Data:
		return quote(kind.Data)
	case *cachev1.Value_Status:
		return terminal.Safe(kind.Status)
	case *cachev1.Value_Error:
		return "(error) " + terminal.Safe(kind.Error)
	case *cachev1.Value_List:
		return describeList(kind.List.GetValues(), 1, indent)
	case *cachev1.Value_Pairs:
		return describeList(kind.Pairs.GetValues(), 2, indent)
	}
	return "(nil)"
}

// describeList numbers values, perLine of them to each number.
func describeList(values []*cachev1.Value, perLine int, indent string) string {
	if len(values) == 0 {
		return "(empty)"
	}
	var text strings.Builder
	width := len(strconv.Itoa(len(values) / perLine))
	inner := indent + strings.Repeat(" ", width+len(") "))
	for i, value := range values {
		if i%perLine != 0 {
			text.WriteString(" => ")
		} else {
			if i > 0 {
				text.WriteString("\n" + indent)
			}
			fmt.Fprintf(&text, "%*d) ", width, i/perLine+1)
		}
		text.WriteString(describe(value, inner))
	}
	return text.String()
}
