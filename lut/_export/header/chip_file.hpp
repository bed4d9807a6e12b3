// The reader of a chip's CSV file: a port of phymodel/_gateway/chip_file.py.
// docs/formats.md describes the file.

#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <locale>
#include <map>
#include <optional>
#include <sstream>
#include <stdexcept>
#include <string>
#include <tuple>
#include <utility>
#include <vector>

#include "checks.hpp"
#include "types.hpp"

namespace phymodel::detail {

inline constexpr int chip_format_version = 1;
inline constexpr std::size_t max_chip_bytes = 1 << 20;
inline constexpr std::array<int, 3> bandwidths_khz{125, 250, 500};
inline constexpr const char *sensitivity_quantity = "sensitivity_dbm", *sir_quantity = "sir_db";

// One row, as far as a radio needs it. The first four fields say what it is a figure of, and are
// 0 where its quantity takes none.
struct Figure {
  std::string quantity;
  int sf = 0, interferer_sf = 0, bandwidth_khz = 0;
  std::optional<double> value = {}, ideal = {}, offset_db = {};
  std::string basis = {};

  auto key() const { return std::tie(quantity, sf, interferer_sf, bandwidth_khz); }

  std::string label() const {
    const std::string own = "SF" + std::to_string(sf);
    if (quantity == sensitivity_quantity) {
      return "the sensitivity at " + own + " and " + std::to_string(bandwidth_khz) + " kHz";
    }
    if (quantity != sir_quantity) return quantity;
    return "the SIR of " + own + " under SF" + std::to_string(interferer_sf);
  }
};

inline const Figure* find_figure(const std::vector<Figure>& figures, const Figure& wanted) {
  for (const Figure& one : figures) {
    if (one.key() == wanted.key()) return &one;
  }
  return nullptr;
}

// Join words with commas, and the last two with `last_joint`.
inline std::string listed(const std::vector<std::string>& words, const char* last_joint = ", ") {
  std::string text;
  for (std::size_t i = 0; i < words.size(); ++i) {
    if (i > 0) text += i + 1 < words.size() ? ", " : last_joint;
    text += words[i];
  }
  return text;
}

inline std::string replaced(const std::string& text, const std::string& old,
                            const std::string& with) {
  std::string result;
  std::size_t from = 0;
  for (std::size_t at; (at = text.find(old, from)) != text.npos; from = at + old.size()) {
    result += text.substr(from, at - from) + with;
  }
  return result + text.substr(from);
}

inline char as_ascii(int code_point) {
  constexpr int minus_sign = 0x2212, no_break_space = 0xA0;
  if (code_point == minus_sign) return '-';
  if (code_point == no_break_space) return ' ';
  return code_point < 128 ? static_cast<char>(code_point) : '?';
}

// The text in lower case, with plain line ends, spaces and minus signs. Only a figure's source may
// hold other characters than ASCII, and a radio does not need it.
inline std::string plain_text(const std::string& bytes) {
  std::string text = replaced(bytes, "\xEF\xBB\xBF", "");  // UTF-8's byte order mark
  const bool big_endian = bytes.compare(0, 2, "\xFE\xFF") == 0;
  if (big_endian || bytes.compare(0, 2, "\xFF\xFE") == 0) {  // UTF-16
    text.clear();
    for (std::size_t i = 2; i + 1 < bytes.size(); i += 2) {
      const int first = static_cast<unsigned char>(bytes[i]);
      const int second = static_cast<unsigned char>(bytes[i + 1]);
      text += as_ascii(big_endian ? first << 8 | second : second << 8 | first);
    }
  }
  for (char& letter : text) letter = std::tolower(letter, std::locale::classic());
  // These are the minus sign and the no-break space in UTF-8.
  text = replaced(replaced(text, "\xE2\x88\x92", "-"), "\xC2\xA0", " ");
  return replaced(replaced(text, "\r\n", "\n"), "\r", "\n");
}

// The cells of the row that starts with this line. A quoted cell may take more from the `rest`.
inline std::vector<std::string> cells_of(std::string line, char delimiter, std::istream& rest,
                                         int& line_number) {
  std::vector<std::string> cells(1);
  bool quoted = false;
  for (std::size_t i = 0; i < line.size(); ++i) {
    std::string& cell = cells.back();
    if (line[i] == '"' && quoted && line[i + 1] == '"') {
      cell += line[++i];
    } else if (line[i] == '"' && (quoted || cell.empty())) {
      quoted = !quoted;
    } else if (line[i] == delimiter && !quoted) {
      cells.emplace_back();
    } else if (!cell.empty() || (line[i] != ' ' && line[i] != '\t')) {
      cell += line[i];
    }
    for (std::string more; quoted && i + 1 == line.size() && std::getline(rest, more);) {
      line += more;
      ++line_number;
    }
  }
  for (std::string& cell : cells) cell.erase(cell.find_last_not_of(" \t") + 1);
  return cells;
}

// A row's cells that are not empty, by their columns. A bad one throws std::invalid_argument.
struct Row {
  struct Range {
    bool whole;
    double low, high;
  };

  std::optional<double> number(const std::string& column, Range range) const {
    if (!cells.count(column)) return {};
    std::istringstream text(replaced(cells.at(column), ",", "."));
    text.imbue(std::locale::classic());
    double value = 0;
    if (text >> value && text.eof() && value >= range.low && value <= range.high &&
        (!range.whole || value == std::floor(value))) {
      return value;
    }
    std::ostringstream rule;
    rule << (range.whole ? "a whole number" : "a number") << " from " << range.low << " to "
         << range.high;
    refuse(column, rule.str(), cells.at(column));
  }

  std::string word(const std::string& column, const std::vector<std::string>& words,
                   const std::string& otherwise) const {
    const std::string given = cells.count(column) ? cells.at(column) : otherwise;
    if (!std::count(words.begin(), words.end(), given)) {
      refuse(column, "one of " + listed(words), given);
    }
    return given;
  }

  [[noreturn]] static void refuse(const std::string& column, const std::string& rule,
                                  const std::string& given) {
    const std::string shown = "'" + given.substr(0, 38) + "'";
    throw std::invalid_argument(column + " must be " + rule + ", got " + shown);
  }

  std::map<std::string, std::string> cells;
};

// Check a row's cells, and turn them into a figure.
inline Figure figure_of(const Row& row) {
  constexpr Row::Range sfs{true, min_sf, max_sf};
  const std::vector<std::pair<std::string, Row::Range>> values = {
      {"format_version", {true, 1, inf}},
      {"lowest_sf", sfs},
      {"highest_sf", sfs},
      {"demodulators", {true, 1, max_demodulators}},
      {"extra_demodulators", {true, 0, max_demodulators}},
      {"wide_demodulators", {true, 1, max_demodulators}},
      {"lock", {false, -inf, inf}},
      {sensitivity_quantity, {false, -160, -80}},
      {sir_quantity, {false, -45, 15}}};
  std::vector<std::string> quantities;
  for (const auto& one : values) quantities.push_back(one.first);
  const auto whole = [&](const char* column, Row::Range range) {
    return static_cast<int>(row.number(column, range).value_or(0));
  };

  Figure one{row.word("quantity", quantities, "")};
  one.sf = whole("sf", sfs);
  one.interferer_sf = whole("interferer_sf", sfs);
  one.bandwidth_khz = whole("bandwidth_khz", {true, bandwidths_khz.front(), bandwidths_khz.back()});
  // A radio needs neither of the next two, so they are only checked.
  row.number("loss", {false, 0.001, 0.9});
  row.number("phy_bytes", {true, 1, max_bytes});
  one.ideal = row.number("ideal", {false, -200, 100});
  one.offset_db = row.number("offset_db", {false, -40, 40});
  for (const auto& [quantity, range] : values) {
    if (quantity == one.quantity) one.value = row.number("value", range);
  }
  one.basis = row.word("basis", {"measured", "borrowed", "derived"}, "measured");
  row.word("coding_rate", {"4/5", "4/6", "4/7", "4/8"}, "4/5");

  const bool sensitivity = one.quantity == sensitivity_quantity, sir = one.quantity == sir_quantity;
  if (sensitivity && !one.bandwidth_khz) one.bandwidth_khz = bandwidths_khz.front();
  if (sensitivity && !std::count(bandwidths_khz.begin(), bandwidths_khz.end(), one.bandwidth_khz)) {
    throw std::invalid_argument("bandwidth_khz must be 125, 250 or 500, got " +
                                std::to_string(one.bandwidth_khz));
  }
  const auto check_key = [&](const char* column, bool given, bool needed) {
    if (given == needed) return;
    throw std::invalid_argument(one.quantity + (needed ? " needs an " : " takes no ") + column);
  };
  check_key("sf", one.sf != 0, sensitivity || sir);
  check_key("interferer_sf", one.interferer_sf != 0, sir);
  check_key("bandwidth_khz", one.bandwidth_khz != 0, sensitivity);
  if (!one.value && one.quantity != "lock" && !((sensitivity || sir) && one.offset_db)) {
    throw std::invalid_argument(one.quantity + " needs a value");
  }
  return one;
}

// The rows of a file, as `lut chip` wrote it or as a spreadsheet saves it.
inline std::vector<Figure> read_figures(const std::string& source, const std::string& bytes) {
  const auto fail = [&](const std::string& why) { throw std::runtime_error(source + why); };
  if (bytes.size() > max_chip_bytes) fail(" is over 1,048,576 bytes, the limit for a chip's file");
  std::istringstream lines(plain_text(bytes));
  std::vector<std::string> columns;
  std::string line;
  int line_number = 0;
  char delimiter = ',';
  while (!std::count(columns.begin(), columns.end(), "quantity")) {
    if (!std::getline(lines, line)) {
      fail(" is not a chip's file, which needs the header quantity,sf,value and then rows such as "
           "sensitivity_dbm,7,-124");
    }
    ++line_number;
    const auto times = [&](char one) { return std::count(line.begin(), line.end(), one); };
    delimiter = std::max({',', ';', '\t'}, [&](char a, char b) { return times(a) < times(b); });
    columns = cells_of(replaced(line, "\"", ""), delimiter, lines, line_number);
  }
  const std::vector<std::string> known = {
      "quantity",  "sf",          "interferer_sf", "bandwidth_khz", "value", "loss",
      "phy_bytes", "coding_rate", "ideal",         "offset_db",     "basis", "source"};
  for (std::string& column : columns) {
    if (column == "measured") column = "value";  // its earlier name
    // Earlier files also had the column "hand", which is passed over.
    if (!column.empty() && column != "hand" && !std::count(known.begin(), known.end(), column)) {
      fail(" has the column '" + column.substr(0, 38) + "'; a chip's are " + listed(known));
    }
  }

  std::vector<Figure> figures;
  while (std::getline(lines, line)) try {
    const std::vector<std::string> cells = cells_of(line, delimiter, lines, ++line_number);
    Row row;
    for (std::size_t i = 0; i < cells.size(); ++i) {
      if (cells[i].empty()) continue;
      if (i >= columns.size()) throw std::invalid_argument("it has more cells than the header");
      row.cells[columns[i]] = cells[i];
    }
    if (row.cells.empty()) continue;
    const Figure one = figure_of(row);
    if (one.quantity == "format_version" && *one.value != chip_format_version) {
      fail(" has the newer format version " + row.cells["value"] + ": export a newer phymodel.hpp");
    }
    if (find_figure(figures, one)) throw std::invalid_argument(one.label() + " is given twice");
    figures.push_back(one);
  } catch (const std::invalid_argument& error) {
    fail(", line " + std::to_string(line_number) + ": " + error.what());
  }
  return figures;
}

}  // namespace phymodel::detail
