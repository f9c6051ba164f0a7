package vpn

import (
	"cmp"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"unicode"
)

// Limits are what a delegate gets on each node.
type Limits struct {
	CPU       CPU  `json:"cpu,omitzero"` // guaranteed; 0 shares what nobody has reserved
	Memory    Size `json:"memory"`
	Processes int  `json:"processes"` // and threads
	Realtime  bool `json:"realtime,omitzero"`
}

// CPU is a share of the time that a router has for delegates, in hundredths of a percent.
type CPU uint32

// AllCPU is 100%.
const AllCPU CPU = 10_000

func (c CPU) String() string { return strconv.FormatFloat(float64(c)/100, 'f', -1, 64) + "%" }

// ParseCPU reads a share such as 25%. Its error completes a sentence that starts with the text.
func ParseCPU(text string) (CPU, error) {
	number, ok := strings.CutSuffix(text, "%")
	share, err := parseDecimal(strings.TrimSpace(number), 2)
	if !ok || err != nil || share == 0 || share > uint64(AllCPU) {
		return 0, errors.New("is no share of a router; write a percentage from 0.01% to 100%, such as 25%")
	}
	return CPU(share), nil
}

// A Size is bytes.
type Size uint64

func (s Size) String() string {
	if s >= 1<<30 && s%(1<<30) == 0 {
		return fmt.Sprint(uint64(s>>30), "GiB")
	}
	return strings.TrimSuffix(strconv.FormatFloat(float64(s)/(1<<20), 'f', 1, 64), ".0") + "MiB"
}

var sizeUnits = map[string]Size{"kib": 1 << 10, "mib": 1 << 20, "gib": 1 << 30, "kb": 1e3, "mb": 1e6, "gb": 1e9}

// ParseMemory reads a delegate's, such as 64MiB. Its error completes a sentence
// that starts with the text.
func ParseMemory(text string) (Size, error) {
	const digits, scale = 3, 1000
	number := strings.TrimRightFunc(text, unicode.IsLetter)
	name := strings.ToLower(text[len(number):])
	unit := cmp.Or(sizeUnits[name], sizeUnits[strings.TrimSuffix(name, "i")+"ib"]) // 64M and 64Mi are 64MiB
	n, err := parseDecimal(strings.TrimSpace(number), digits)
	switch {
	case err != nil || unit == 0:
		return 0, errors.New("is not a size; write a number and MiB or GiB, such as 64MiB")
	case n/scale > uint64(mostMemory/unit):
		return 0, fmt.Errorf("is too much; the most is %v", mostMemory)
	case Size(n)*unit/scale < LeastMemory:
		return 0, fmt.Errorf("is too little; the least is %v", LeastMemory)
	}
	return Size(n) * unit / scale, nil
}
