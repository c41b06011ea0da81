"""The IMC auctions of Zhang, Xue, Yu, Yang and Tang (INFOCOM 2015), as published."""
