"""The made-up market of `made_up`, as more vendors write it."""

import json

import pandas as pd

from support import made_up

ONE_DAY = made_up.EXPIRATIONS[1]


def one_expiry(**settings):
    return made_up.options(expirations=[ONE_DAY], **settings)


def nse(table):
    def side(row):
        return ["1,200", "-", "10", "20.00", "-", "-", "75", f"{row.bid:,.6f}", f"{row.ask:,.6f}", "75"]

    names = ["OI", "CHNG IN OI", "VOLUME", "IV", "LTP", "CHNG", "BID QTY", "BID", "ASK", "ASK QTY"]
    order = [6, 7, 8, 9, 5, 4, 3, 2, 1, 0]
    rows = [["", *names, "STRIKE", *(names[i] for i in order), ""]]
    for call, put in made_up.pairs(table):
        rows.append(["", *side(call), f"{call.strike:,.2f}", *(side(put)[i] for i in order), ""])
    return "CALLS,,PUTS\r\n" + pd.DataFrame(rows).to_csv(index=False, header=False)


BARCHART_FOOTER = '"Downloaded from Barchart.com as of 01-16-2024 03:00pm CST"\n'


def barchart_side_by_side(table):
    def side(row):
        return f"{row.kind.title()},N/A,{row.bid},{row.ask},0,20.00%"

    rows = [f'{side(call)},"{call.strike:,.2f}",{side(put)}' for call, put in made_up.pairs(table)]
    names = "Type,Last,Bid,Ask,Volume,IV"
    return "\n".join([f"{names},Strike,{names}", *rows, BARCHART_FOOTER])


def barchart_stacked(table):
    rows = [
        f'"{row.strike:,.2f}{row.kind[0].upper()}",{row.mid}s,{row.bid},{row.ask},{50 * row.mid},01/16/24'
        for row in table.sort_values("kind").itertuples()
    ]
    return "\n".join(["Strike,Last,Bid,Ask,Premium,Time", *rows, BARCHART_FOOTER])


def datashop(table):
    """The quotes of 15:45 are of a market that stands 1% higher."""
    columns = {"underlying_symbol": "^XYZ", "quote_date": table["quote_date"], "root": "XYZ"}
    columns |= {name: table[name] for name in ("expiration", "strike")} | {
        "option_type": table["kind"].str[0]
    }
    shift = 0.01 * table["forward"] * table["discount"] * (table["kind"] == "call")
    for suffix, moved, spot in (("1545", shift, 1.01 * made_up.SPOT), ("eod", 0, made_up.SPOT)):
        columns |= {f"bid_{suffix}": table["bid"] + moved, f"ask_{suffix}": table["ask"] + moved}
        columns |= {f"underlying_bid_{suffix}": spot - 1, f"underlying_ask_{suffix}": spot + 1}
    return pd.DataFrame(columns).round(6).to_csv(index=False)


def cboe_json(table):
    options = [
        {"option": row.symbol, "bid": row.bid, "ask": row.ask, "iv": 0.2} for row in table.itertuples()
    ]
    data = {"options": options, "symbol": "_XYZ", "current_price": made_up.SPOT, "bid": 3999, "ask": 4001}
    return json.dumps({"timestamp": "2024-01-16 21:00:00", "data": data})


def yahoo_json(table):
    def contracts(rows, kind):
        rows = rows[rows["kind"] == kind].rename(columns={"symbol": "contractSymbol"})
        return (
            rows[["contractSymbol", "strike", "bid", "ask"]]
            .assign(lastTradeDate=1705438800)
            .to_dict("records")
        )

    options = [
        {
            "expirationDate": int(pd.Timestamp(day).timestamp()),
            "calls": contracts(rows, "call"),
            "puts": contracts(rows, "put"),
        }
        for day, rows in table.groupby("expiration")
    ]
    quote = {"regularMarketPrice": made_up.SPOT, "bid": 3999, "ask": 4001}
    result = {
        "underlyingSymbol": "XYZ",
        "strikes": made_up.STRIKES.tolist(),
        "quote": quote,
        "options": options,
    }
    return json.dumps({"optionChain": {"result": [result], "error": None}})


def nse_json(table):
    def side(row):
        return {
            "changeinOpenInterest": 0,
            "bidprice": row.bid,
            "askPrice": row.ask,
            "underlyingValue": made_up.SPOT,
        }

    data = [
        {
            "strikePrice": call.strike,
            "expiryDate": f"{call.expiration:%d-%b-%Y}",
            "CE": side(call),
            "PE": side(put),
        }
        for call, put in made_up.pairs(table)
    ]
    return json.dumps({"records": {"data": data, "timestamp": "16-Jan-2024 15:30:00"}})


def nse_report(table):
    columns = {"TradDt": table["quote_date"], "TckrSymb": "NIFTY", "XpryDt": table["expiration"]}
    columns |= {"StrkPric": table["strike"], "OptnTp": table["kind"].str[0].str.upper() + "E"}
    return pd.DataFrame(columns | {"UndrlygPric": made_up.SPOT, "SttlmPric": table["mid"]}).to_csv(
        index=False
    )


def json_lines(table):
    return (
        table[["quote_date", "symbol", "bid", "ask"]]
        .astype({"quote_date": str})
        .to_json(orient="records", lines=True)
    )


LAYOUTS = (datashop, nse_report)
JSON_LAYOUTS = (cboe_json, yahoo_json, nse_json, json_lines)
ONE_EXPIRY_LAYOUTS = (nse, barchart_side_by_side, barchart_stacked)
