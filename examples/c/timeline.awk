# Draws the output of `demo --measurements` as an SVG picture.

function text(x, y, style, words) {
  printf "<text x=\"%.1f\" y=\"%d\" %s>%s</text>\n", x, y, style, words
}

function bar(x, y, size, fill) {
  printf "<rect x=\"%.1f\" y=\"%d\" width=\"%.1f\" height=\"%d\" rx=\"3\" fill=\"%s\"/>\n",
    x, y, size, ROW - 3, fill
}

BEGIN {
  WIDTH = 860; LEFT = 100; SPAN = 600; ROW = 20; GAP = 18
  MUTED = "fill=\"#59636e\" font-size=\"12\""
  split("#d97706 #8250df #0e8fa3", PALETTE)
  bottom = 62
}

$1 == "class" {
  names[++classes] = $2; threads += $3
  limit[$2] = $4; peak[$2] = $5; wait[$2] = $6
  colour[$2] = PALETTE[classes]; top[$2] = bottom
  bottom += $5 * ROW + GAP
}

$1 == "call" {
  owner[++calls] = $2; seat[calls] = $3; entered[calls] = $4; left[calls] = $5
  if ($5 > last) last = $5
}

END {
  title = threads " threads of three classes take turns through one gate"
  printf "<svg xmlns=\"http://www.w3.org/2000/svg\" viewBox=\"0 0 %d %d\" width=\"%d\"", WIDTH, bottom + 24, WIDTH
  print " role=\"img\" font-family=\"Helvetica, Arial, sans-serif\" font-size=\"14\" fill=\"#1f2328\">"
  print "<title>" title "</title>"
  print "<rect width=\"100%\" height=\"100%\" rx=\"8\" fill=\"#fff\"/>"
  text(20, 32, "font-size=\"16\" font-weight=\"bold\"", title)
  text(WIDTH - 20, 32, MUTED " text-anchor=\"end\"", "A row is a seat, and a bar is a measured call")
  for (i = 1; i <= classes; i++) {
    name = names[i]; y = top[name]
    for (row = 0; row < peak[name]; row++) bar(LEFT, y + row * ROW, SPAN, "#f1f3f5")
    text(20, y + 11, "font-weight=\"bold\" fill=\"" colour[name] "\"", name)
    text(20, y + 26, MUTED, "limit " limit[name])
    text(LEFT + SPAN + 14, y + 11, MUTED, "peak " peak[name])
    text(LEFT + SPAN + 14, y + 26, MUTED, sprintf("longest wait %.0f ms", wait[name]))
  }
  for (i = 1; i <= calls; i++) {
    bar(LEFT + SPAN * entered[i] / last, top[owner[i]] + seat[i] * ROW,
      SPAN * (left[i] - entered[i]) / last - 1, colour[owner[i]])
  }
  step = 100 * (1 + int(last / 1000))
  for (time = 0; time <= last; time += step) {
    x = LEFT + SPAN * time / last
    printf "<path d=\"M%.1f %dv5\" stroke=\"#59636e\"/>\n", x, bottom - GAP + 2
    text(x, bottom + 4, MUTED " text-anchor=\"middle\"", time " ms")
  }
  print "</svg>"
}
