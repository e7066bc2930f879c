package console

// A tab leads to one of the main pages. On a phone, the tabs are a bar of icons at the bottom.
type tab struct {
	Section, Title string
	Icon           string // an SVG path, 24 wide and high
}

var tabs = []tab{
	{"", "My data", "M3 11l9-8 9 8M5 10v10h5v-6h4v6h5V10"},
	{"people", "People", "M9 11a3.5 3.5 0 100-7 3.5 3.5 0 000 7M2 20c0-4 3-6 7-6s7 2 7 6M16 4.5a3.5 3.5 0 010 6.5M19 14.5c2 1 3 3 3 5.5"},
	{"share", "Sharing", "M12 15V3M8 7l4-4 4 4M5 12v8h14v-8"},
	{"activity", "Activity", "M2 12h4l3-8 6 16 3-8h4"},
	{"devices", "Devices", "M7 3h10v18H7zM11 18h2"},
	{"shared", "Shared with me", "M12 3v12M8 11l4 4 4-4M5 14v6h14v-6"},
}

// Tabs returns the main pages.
func (layout) Tabs() []tab { return tabs }
