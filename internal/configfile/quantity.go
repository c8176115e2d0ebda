package configfile

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
)

var (
	// number matches the digits of a value, with any separators among them.
	number = regexp.MustCompile(`[0-9.,]+`)
	// groupedNumber has commas between groups of digits, as in 65,536 or 1,00,000.
	groupedNumber = regexp.MustCompile(`^[1-9]\d{0,2}(,\d{2,3})*,\d{3}(\.\d+)?$`)
	// ambiguousNumber is a fraction in some countries and thousands in others,
	// as in 1,500KiB or 1.500ms. Without a unit it cannot be a fraction.
	ambiguousNumber = regexp.MustCompile(`^\s*[1-9]\d{0,2}[.,]\d{3}\s*\pL`)
	// spaceAtUnit matches white space before or after a unit, as in "1 h 30 m".
	spaceAtUnit = regexp.MustCompile(`\s*(\pL+)\s*`)
	wholeDays   = regexp.MustCompile(`^\d+d`)
	// list matches 1s,5s, whose comma is not a decimal point.
	list = regexp.MustCompile(`\pL\s*,`)
)

// withoutCommas removes the commas that group digits, and turns any other
// comma into a decimal point: 65,536 becomes 65536, and 0,5KiB becomes 0.5KiB.
func withoutCommas(text string) string {
	return number.ReplaceAllStringFunc(strings.TrimSpace(text), func(digits string) string {
		if groupedNumber.MatchString(digits) {
			return strings.ReplaceAll(digits, ",", "")
		}
		return strings.ReplaceAll(digits, ",", ".")
	})
}

// ParseSize reads a number of bytes, given as 64MiB, 64Mi, 64MB or 67108864.
func ParseSize(text string) (int64, error) {
	plain := withoutCommas(text)
	n, err := humanize.ParseBytes(plain)
	if err != nil || n > math.MaxInt64/4 {
		return 0, fmt.Errorf("expected a size such as 64MiB, and got %q", text)
	}
	digits := number.FindString(plain)
	unit, _ := humanize.ParseBytes("1" + strings.TrimPrefix(plain, digits))
	if unit == 1 && strings.Contains(strings.TrimSuffix(digits, ".0"), ".") || n == 0 && strings.Trim(digits, "0.") != "" {
		return 0, fmt.Errorf("%q is not a whole number of bytes: leave out the separator, or add a unit as in 1.5MiB", text)
	}
	return int64(n), nil
}

// ParseDuration accepts what time.ParseDuration does, and also whole days.
func ParseDuration(text string) (time.Duration, error) {
	plain := spaceAtUnit.ReplaceAllString(withoutCommas(text), "$1")
	plain = wholeDays.ReplaceAllStringFunc(plain, func(days string) string {
		n, _ := strconv.ParseInt(strings.TrimSuffix(days, "d"), 10, 32) // Too many days overflow below.
		return fmt.Sprint(24*n, "h")
	})
	d, err := time.ParseDuration(plain)
	if err != nil || list.MatchString(text) {
		return 0, fmt.Errorf("expected a duration such as 500ms, 90s, 12h or 7d, and got %q", text)
	}
	return d, nil
}

// ParseCount reads a whole number. It does not take 010 as octal.
func ParseCount(text string) (int64, error) {
	plain, base := withoutCommas(text), 0
	if digits := strings.TrimLeft(plain, "+-"); strings.Trim(digits, "0123456789_") == "" {
		plain, base = strings.ReplaceAll(plain, "_", ""), 10
	}
	n, err := strconv.ParseInt(plain, base, 64)
	if errors.Is(err, strconv.ErrRange) {
		return 0, fmt.Errorf("%q does not fit in 64 bits", text)
	} else if err != nil {
		return 0, fmt.Errorf("expected a whole number such as 1000, and got %q", text)
	}
	return n, nil
}

// IsAmbiguous reports whether a quantity has a separator that could mark thousands or a fraction.
func IsAmbiguous(text string) bool { return ambiguousNumber.MatchString(text) }
