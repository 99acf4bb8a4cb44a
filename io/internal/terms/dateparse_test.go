package terms

import (
	"strings"
	"testing"
	"time"
)

func TestDatesAreReadInTheUsualSpellings(t *testing.T) {
	spellings := map[string][]string{
		"2024-03-25 14:30:00": {
			"2024-03-25T14:30", "2024-03-25T14:30:00.123456Z", "2024-03-25 14:30:00-07:00", "2024-03-25 14:30:00 +0100 CET",
			"2024-03-25T14:30:00+01:00[Europe/Paris]", "20240325T143000Z", "20240325T1430", "20240325143000", "202403251430",
			"25/03/2024 14:30", "25.3.24 14.30", "14:30 25-03-2024", "25.03.2024, 14:30:00", "25/3/2024 2:30:00 PM", "25/3/2024 2:30\u202fp.m.",
			"Mon, 25 Mar 2024 14:30:00 GMT", "Mon Mar 25 14:30:00 UTC 2024", "Mon Mar 25 14:30:00 +0000 2024", "25/Mar/2024:14:30:00 +0000",
			"March 25th, 2024 at 2:30pm", "25MAR2024:14:30:00", "2024年3月25日 14:30",
			"1711377000", "1711377000.5", "1.711377e+09", "1711377000000", "1711377000000000000", "45376.604166667",
		},
		"2024-03-25 00:00:00": {
			"2024-03-25", "2024/3/25", "20240325", "20240325.0", "25-Mar-24", "Monday, March 25, 2024", "25th of March 2024", "2024-Mar-25",
			"2024. 3. 25.", "45376", "25/03/2024 12:00 AM", "2024-03-24T24:00",
		},
		"2024-03-01 00:00:00": {"2024-03", "03/2024", "Mar 2024", "202403"},
		"1969-02-28 12:00:00": {"28.02.69 12 PM"},
		"1970-01-01 14:00:00": {"14:00", "2:00 PM", "2 pm"},
	}
	for want, texts := range spellings {
		for _, text := range texts {
			when, err := readDate(text, dayFirst)
			if err != nil || utc(when.seconds).Format(time.DateTime) != want {
				t.Errorf("%q is read as %v, not %s (%v)", text, utc(when.seconds), want, err)
			}
		}
	}
}

func TestWhatIsNoDateIsRefused(t *testing.T) {
	for _, text := range []string{
		"", "-", "soon", "12", "3.5", "May", "Mar-24", "3/4", "2023-02-29", "2024-13-01", "2024-00-10", "0000-00-00", "2024-03-25 25:00",
		"2024-03-25 14:61", "2024-03-25 14:30 PM", "2024-03-25 to 2024-03-26", "1/2/3/4/5", "10.0.0.1", "20241301", "-5", "1234567",
	} {
		when, err := readDate(text, dayFirst)
		if err == nil {
			t.Errorf("%q is read as %v", text, utc(when.seconds))
		}
	}
	for _, text := range []string{"1.2.10", "3.2024", "1.7e+09", "20240325", "14:30", "555-12-1234"} {
		if IsDate(text) {
			t.Errorf("%q looks like a date", text)
		}
	}
}

func TestTheOrderDecidesOnlyWhatIsOpen(t *testing.T) {
	for order, want := range map[dateOrder]string{dayFirst: "2003-02-01", monthFirst: "2003-01-02", yearFirst: "2001-02-03"} {
		when, _ := readDate("01/02/03", order)
		iso, _ := readDate("2004-05-06", order)
		if utc(when.seconds).Format(time.DateOnly) != want || utc(iso.seconds).Format(time.DateOnly) != "2004-05-06" {
			t.Errorf("in the order %s, the dates are %v and %v", order, utc(when.seconds), utc(iso.seconds))
		}
	}
	_, err := readDate("01/02/2003", unknownOrder)
	if err == nil || !strings.Contains(err.Error(), "could be swapped") {
		t.Errorf("without an order: %v", err)
	}
}

func FuzzDates(f *testing.F) {
	for _, text := range []string{"2024-03-25T14:30:00Z", "3/4/24 2 PM", "Mon Mar 25 14:30:00 +0000 2024", "45376.6", "9999-12-31 24:00"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		for _, order := range dateOrders {
			when, err := readDate(text, order)
			if err != nil || !when.hasDay {
				continue
			}
			for _, c := range cycles {
				value := c.of(when.seconds)
				if value < c.low || value > c.high {
					t.Errorf("the %s of %q is %d", c.name, text, value)
				}
			}
			again, err := readDate(utc(when.seconds).Format(time.DateTime), order)
			if err != nil || again.seconds != when.seconds {
				t.Errorf("%q is read as %v, which is read as %v (%v)", text, utc(when.seconds), utc(again.seconds), err)
			}
		}
	})
}
