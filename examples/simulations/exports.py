"""One small measurement, as the programs of several instruments would export it."""

WIDE = {"positions": [0.02, 0.05]}
# Sensors at 2 and 5 cm, read every ten minutes. The second one's second reading failed.
TRUTH = {
    "x": [0.02, 0.05, 0.02, 0.02, 0.05],
    "t": [0, 0, 600, 1200, 1200],
    "u": [7.5, 6.25, 8, 9.5, 7],
}


def _labview(x_columns: str, *segments: str, separator: str = "\t") -> str:
    top = (
        "LabVIEW Measurement|\nWriter_Version|2\nSeparator|Tab\nDecimal_Separator|.\n"
        f"X_Columns|{x_columns}\nOperator|lab\n***Start_Special***\n3|4\n***End_Special***\n"
        "***End_of_Header***|\n"
    )
    return (top + "".join(segments)).replace("|", separator)


def _segment(clock: str, rows: str, start: str = "0.0E+0") -> str:
    return (
        f"|\nChannels|2||\nSamples|2|2|\nDate|2023/12/31|2023/12/31|\nTime|{clock}|{clock}|\n"
        f"Y_Unit_Label|Deg C|Deg C|\nX_Dimension|Time|Time|\nX0|{start}|{start}|\n"
        f"Delta_X|600.0|600.0|\n***End_of_Header***|||\nX_Value|TC\\2C0|TC 1|Comment\n{rows}"
    )


_TOA5 = (
    '"TOA5","hut","CR300","77","Std.10","CPU:bed.CR3","9","Ten"\n'
    '"TIMESTAMP","RECORD","Bed(1,1)","Bed(1,2)"\n"TS","RN","mV","mV"\n"","","Smp","Smp"\n'
)
_COMSOL = "% Model:   rod.mph\n% Version:   COMSOL 6.1\n% Dimension:  1\n% Length unit:   cm\n"

EXPORTS: dict[str, tuple[str, dict]] = {
    "TOA5, joined": (
        f'{_TOA5}"2023-12-31 23:50:00",8,7500,6250\n"2023-12-31 24:00:00",9,8000,"+INF"\n'
        f'{_TOA5.replace("Std.10", "Std.11")}"2024-01-01 00:10:00",0,9500,7000\n',
        WIDE,
    ),
    "LabVIEW": (
        _labview("One", _segment("09:00:00.25", "0|7.5|6.25|on\n600|8|NaN\n1200|9.5|7|a|b\n")),
        WIDE,
    ),
    "LabVIEW with commas": (
        _labview("One", _segment("09:00:00", "0|7.5|6.25\n600|8|\n1200|9.5|7\n"), separator=","),
        WIDE,
    ),
    "LabVIEW, X starting again": (
        _labview(
            "No", _segment("09:00:00,5", "|7,5|6,25\n|8|Inf\n"), _segment("09:20:00,5", "|9,5|7\n")
        ),
        WIDE,
    ),
    "LabVIEW, X counted on": (
        _labview(
            "No", _segment("09:00:00", "|7.5|6.25\n|8|\n"), _segment("09:20:00", "|9.5|7\n", "1200")
        ),
        WIDE,
    ),
    "LabVIEW, an X for each": (
        _labview("Multi", "Channels|2|||\nY_Unit_Label|mV||V|\nX_Unit_Label|min||min|\n")
        + "X_Value\tA\tX_Value\tB\tComment\n0\t7500\t0\t6.25\n10\t8000\t20\t7\n20\t9500\n",
        WIDE,
    ),
    "HOBOware": (
        '"Plot Title: 2041"\n"#","Date Time, GMT-05:00","Temp, °C (LGR S/N: 20, SEN S/N: 20, LBL: '
        'top)","Temp, °F (LGR S/N: 20, SEN S/N: 21, LBL: low)","Stopped (LGR S/N: 20)"\n'
        "1,12/31/23 11:50:00 PM,7.5,43.25\n2,01/01/24 12:00:00 AM,8.0,-888.88\n"
        "3,01/01/24 12:10:00 AM,9.5,44.6,\n4,01/01/24 12:13:21 AM,,,Logged\n",
        WIDE | {"sensors": ["top", "low"]},
    ),
    "HOBOconnect": (
        '#,Date-Time (CET),"Ch: 1 - Temperature , °C",Ch: 2 - Temperature   (°C )\n'
        "1,12.31.2023 10:00:00,7.5,6.25\n2,12.31.2023 10:10:00,8,\n3,12.31.2023 10:20:00,9.5,7\n"
        "#,Date-Time (CET),Host Connected\n1,12.31.2023 10:22:00,Logged\n",
        WIDE,
    ),
    "AmeriFlux": (
        "# Site: ZZ-Top\n# Version: 2-5\nTIMESTAMP_START,TIMESTAMP_END,TS_1,TS_2\n"
        "202312312350,202401010000,7.5,6.25\n202401010000,202401010010,8,-6999\n"
        "202401010010,202401010020,9.5,7\n",
        WIDE,
    ),
    "COMSOL as text": (
        f"{_COMSOL}% x      T (degC) @ t=0 T (degC) @ t=600 T (degC) @ t=1200\n"
        "2    7.5    8    9.5\n5    6.25    NaN    7\n",
        {},
    ),
    "COMSOL as CSV": (
        '% Model,rod.mph\n% Date,"Jan 5 2024, 10:00"\n% Dimension,1\n% Length unit,mm\n'
        "% X,c (mol/m^3) @ t=0,c (mol/m^3) @ t=10,c (mol/m^3) @ t=20\n"
        "20,7.5,8,9.5\n50,6.25,NaN,7\n",
        {"time_unit": "min"},
    ),
    "COMSOL's table": (
        "% Model:  rod.mph\n% Table:  Table 1 - Point Evaluation\n"
        "% Time (min)     Temperature (K), Point: (2)    Temperature (K), Point: (5)\n"
        "0   7.5   6.25\n10   8   NaN\n20   9.5   7\n",
        WIDE,
    ),
    "Geosoft": (
        "/ -------------\n/ XYZ EXPORT [01/05/2024]\n/\n/   X   Time   Value\n/ ==== ==== ====\n"
        "//Flight 3\n//Date 2024/01/05\nLINE  100.1\n 0.02 0 7.5\n 0.05 0 6.25\n 0.02 600 8\n"
        "Base B2\n 0.05 600 -1.0E32\n 0.02 1200 9.5\nRandom 7\n 0.05 1200 7\n 0.05 1800 *\n",
        {},
    ),
    "BenchLink": (
        "Name:,Bed\nTotal Channels:,2\nChannel,Name,Function,Gain,Offset\n201,,Temp,1,0\n"
        "202,,Temp,1,0\nScan,Time,201 (C),Alarm 201,202 (C),Alarm 202\n"
        "1,00:23:50:00:125,7.5,0,6.25,0\n2,01:00:00:00:125,8,0,9.91E+37,1\n"
        "3,01:00:10:00:125,9.5,0,7,0\n",
        WIDE,
    ),
    "a date and a clock without names": (
        "15.01.2024;10:00;7,5;6,25\n15.01.2024;10:10;8;OVER\n15.01.2024;10:20;9,5;7\n",
        WIDE,
    ),
    "a calendar": (
        "Year Month Day Hour Minute A B\n2023 12 31 23 50 7.5 6.25\n2024 1 1 0 0 8 -99.9\n"
        "2024 1 1 0 10 9.5 7\n",
        WIDE,
    ),
}
